"""Fingerprints of grids and files."""

import hashlib
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    """A short hash that is the same in every process."""
    state = hashlib.blake2b(digest_size=12)
    for part in parts:
        state.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return state.hexdigest()
