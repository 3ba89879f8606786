"""The kernels of VT-MOS in batched PyTorch, for any device.

Each public function but `run` is the twin of the `@portable` one of its name, which has the contract and
explains the method.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
import torch
from torch import Tensor

from models import propagation
from models.method import THRESHOLDS


def run(name: str, arguments: tuple[Any, ...], device: str) -> Any:
    """Call a twin on a device, with NumPy arrays in and out."""
    tensors = _convert(arguments, np.ndarray, lambda array: torch.from_numpy(array.copy()).to(device))
    with torch.inference_mode():
        return _convert(globals()[name](*tensors), Tensor, lambda tensor: tensor.contiguous().cpu().numpy())


def _convert(value: Any, kind: type, convert: Callable[[Any], Any]) -> Any:
    """Converts every value of a kind, also within tuples."""
    if isinstance(value, tuple):
        return tuple(_convert(item, kind, convert) for item in value)
    return convert(value) if isinstance(value, kind) else value


def absolute_errors(members: tuple[Tensor, ...], observation: Tensor) -> Tensor:
    errors = [(ensemble.double() - observation[:, None]).abs().nanmean(dim=1) for ensemble in members]
    return torch.stack(errors, dim=1)


def distances(members: tuple[Tensor, ...]) -> Tensor:
    """E|X_i - X_j| = ∫ F_i (1 - F_j) + F_j (1 - F_i), since a point lies between the two with just that probability."""
    values, cdfs = _step_functions(members)
    gaps = values.double().diff(dim=1).nan_to_num(0)
    crossed = (cdfs[:, :, :-1] * gaps[:, None]) @ (1 - cdfs[:, :, :-1]).mT
    present = cdfs[:, :, -1] > 0
    return (crossed + crossed.mT) * (present[:, :, None] & present[:, None])


def blend_quantiles(members: tuple[Tensor, ...], weights: Tensor, covariance: Tensor) -> Tensor:
    values, cdfs = _step_functions(members)
    mean = (weights.double()[:, None] @ cdfs)[:, 0]
    variance = (cdfs * (covariance.double() @ cdfs)).sum(dim=1)
    blend = (0.5 + (mean - 0.5) / (1 + 4 * variance)).cummax(dim=1).values
    thresholds = blend.new_tensor(THRESHOLDS).repeat(len(blend), 1)
    last = (~values.isnan()).sum(dim=1, keepdim=True) - 1
    return values.gather(1, torch.searchsorted(blend, thresholds).minimum(last.clamp(min=0)))


def _step_functions(members: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
    """All members in rising order, then at least one NaN, and the CDFs there as `(cell, expert, member)`."""
    padding = members[0].new_full((len(members[0]), 1), torch.nan)
    values, order = torch.cat([*members, padding], dim=1).sort(dim=1, stable=True)
    experts = torch.arange(len(members) + 1, device=values.device)
    # The padding counts as the one member of a further expert.
    sizes = experts.new_tensor([ensemble.shape[1] for ensemble in members] + [1])
    owners = experts.repeat_interleave(sizes)[order]
    is_member = (owners[:, None] == experts[:-1, None]) & ~values.isnan()[:, None]
    passed = is_member.cumsum(dim=2, dtype=torch.float64)
    return values, passed / passed[:, :, -1:].clamp(min=1)


def add_round(
    total_errors: Tensor,
    total_distances: Tensor,
    clock: Tensor,
    errors: Tensor,
    distances: Tensor,
    shares: Tensor,
    day: Tensor,
    half_life_days: float,
) -> tuple[Tensor, Tensor, Tensor]:
    present = shares > 0
    # Each row of the state is a mixture of those present: the blend, or a component on its own.
    rows = torch.where(present[:, :, None], torch.diag_embed(present.double()), shares[:, None])
    rows = torch.cat([shares[:, None], rows], dim=1)
    errors = (rows @ errors.double().where(present, 0)[:, :, None])[:, :, 0]
    distances = rows @ distances.double().where(present[:, :, None] & present[:, None], 0) @ rows.mT
    lower, upper = torch.tril_indices(rows.shape[1], rows.shape[1], device=rows.device)
    counted = present.any(dim=1)
    # The clock is the newest valid day. A newer round fades the totals, and a late one is faded itself.
    age = torch.where(counted & (clock > -inf), (clock - day) / half_life_days, 0)[:, None]
    kept = age.clamp(max=0).exp2()
    gain = (-age).clamp(max=0).exp2()
    return (
        kept * total_errors + gain * errors,
        kept * total_distances + gain * distances[:, lower, upper],
        torch.where(counted, clock.maximum(day), clock),
    )


def propagate(
    errors: Tensor, distances: Tensor, rate: float, tolerance: float = propagation.TOLERANCE
) -> tuple[Tensor, Tensor, Tensor]:
    size = errors.shape[1]
    system = _pose(errors, distances, rate)
    table = errors.new_tensor(propagation.SITES)
    precisions = torch.full_like(errors, size * size)
    pulls = torch.full_like(errors, 2 * size)
    for sweep in range(propagation.MOST_SWEEPS):
        mean, covariance = _solve(system, precisions, pulls)
        variance = covariance.diagonal(dim1=1, dim2=2).clamp(min=propagation.LEAST_VARIANCE)
        precision_change, pull_change = _site_changes(mean, variance, precisions, pulls, table)
        push = pull_change - precision_change * mean
        mismatch = torch.maximum(precision_change.square() * variance, push.square()) * variance
        moving = mismatch.amax(dim=1, keepdim=True) >= tolerance**2
        if not moving.any():
            break
        # A cell that has settled keeps its sites, so that its result does not depend on the other cells.
        share = moving.double() * (1 if sweep < propagation.BOLD_SWEEPS else propagation.DAMPING)
        precisions = precisions + share * precision_change
        pulls = pulls + share * pull_change
    mean = mean.clamp(min=propagation.LEAST_WEIGHT)
    return mean / mean.sum(dim=1, keepdim=True), covariance, mismatch.amax(dim=1) < tolerance**2


def _pose(errors: Tensor, distances: Tensor, rate: float) -> Tensor:
    """The system of `models.simplex` in full, but for its last column, which is never read."""
    cells, size = errors.shape
    centres = distances.mean(dim=2)
    system = errors.new_zeros(cells, size + 2, size + 2)
    system[:, :size, :size] = rate * (centres[:, :, None] + centres[:, None] - distances)
    system[:, size, :size] = 1
    system[:, :size, size] = 1
    system[:, -1, size] = 1
    system[:, -1, :size] = rate * (centres - (errors - errors.amin(dim=1, keepdim=True)))
    return system[:, :, :-1]


def _solve(system: Tensor, precisions: Tensor, pulls: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the covariance with these sites."""
    size = precisions.shape[1]
    solved = system.clone()
    solved[:, :size, :size] += torch.diag_embed(precisions)
    solved[:, -1, :size] += pulls
    for pivot in range(size + 1):
        column = solved[:, :, pivot].clone()
        inverse = 1 / column[:, pivot]
        if pivot < size:
            inverse = inverse.where(column[:, pivot] > precisions[:, pivot] / 2, torch.nan)
        solved[:, :, pivot] = 0
        solved[:, pivot] = 0
        column[:, pivot] = -1
        solved.baddbmm_((column * inverse[:, None])[:, :, None], column[:, None, :-1], alpha=-1)
    return solved[:, -1, :size], -solved[:, :size, :size]


def _site_changes(
    mean: Tensor, variance: Tensor, precisions: Tensor, pulls: Tensor, table: Tensor
) -> tuple[Tensor, Tensor]:
    """How far each site's precision and pull lie from those that fit its cavity."""
    cavity_precision = (1 / variance - precisions).clamp(min=propagation.LEAST_PRECISION)
    cavity_pull = mean / variance - pulls
    scale = cavity_precision.sqrt() + cavity_pull.abs()
    place = (cavity_pull / scale + 1) * propagation.STEPS
    index = place.nan_to_num(0).long()
    fitted = torch.lerp(table[index], table[index + 1], (place - index)[:, :, None])
    precision = (fitted[:, :, 0] * scale.square()).clamp(min=propagation.LEAST_PRECISION)
    return precision - precisions, fitted[:, :, 1] * scale - pulls
