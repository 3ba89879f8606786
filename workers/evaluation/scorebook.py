"""The scores of every verified case of one tile, kept on disk.

Which cases to compare on, the best mixture in hindsight and what counts as cold or hot are known only at the end.
Writing each case down spares both the memory to hold them and a second reading of the forecasts.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from models import ensembles
from models.crps import ensemble_crps, quantile_crps
from models.method import Arrays, Case
from models.simplex import gram
from workers.evaluation.feed import Round, Stream
from workers.evaluation.marks import CHANCES, mark
from workers.learner import make_case

_BUFFER_BYTES = 2**15
_CHUNK_BYTES = 2**22


@dataclass(frozen=True)
class Layout:
    """What all the scorebooks of a backtest have in common."""

    entrants: tuple[str, ...]
    experts: tuple[str, ...]
    thresholds: tuple[float, ...]
    first_run: int

    @property
    def forecasters(self) -> tuple[str, ...]:
        return self.entrants + self.experts

    @cached_property
    def triangle(self) -> tuple[np.ndarray, np.ndarray]:
        return np.tril_indices(len(self.experts))

    @cached_property
    def record(self) -> np.dtype:
        """One case. `gram` is the lower triangle of C, with which a mixture p of the experts scores pᵀCp."""
        return np.dtype(
            [
                ("run", "i4"),
                ("cell", "i4"),
                ("observation", "f4"),
                ("crps", "f4", (len(self.forecasters),)),
                ("fair_crps", "f4", (len(self.experts),)),
                ("gram", "f4", (len(self.triangle[0]),)),
                ("marks", "u2", (len(self.forecasters), CHANCES + len(self.thresholds))),
            ],
            align=True,
        )

    def present(self, cases: np.ndarray) -> np.ndarray:
        """Boolean `(case, expert)`."""
        return ~np.isnan(cases["fair_crps"])


class Scorebook:
    """A case is a cell of a scored round with an observation and some expert. `cell` counts from the tile's first."""

    def __init__(self, folder: Path, cells: slice, layout: Layout) -> None:
        self.cells, self.size, self.layout = cells, cells.stop - cells.start, layout
        self._folder = folder
        self._unwritten: dict[Stream, bytearray] = defaultdict(bytearray)

    def record(self, round_: Round, members: Arrays, quantiles: Sequence[np.ndarray], observation: np.ndarray) -> None:
        """`members` are sorted, and `quantiles` has a table for each entrant."""
        layout = self.layout
        if round_.run < layout.first_run:
            return
        case = make_case([members.get(name) for name in layout.experts], self.size, round_.valid_time)
        cases = np.zeros(self.size, layout.record)
        cases["run"], cases["cell"], cases["observation"] = round_.run, np.arange(self.size), observation
        crps, marks = cases["crps"], cases["marks"]
        thresholds, lots = np.array(layout.thresholds, np.float32), self._lots(round_)
        for row, table in enumerate(quantiles):
            crps[:, row] = quantile_crps(table, observation)
            marks[:, row] = mark(table, observation, thresholds, lots, is_table=True)
        for expert, each in enumerate(case.members):
            row = len(quantiles) + expert
            crps[:, row], cases["fair_crps"][:, expert] = ensemble_crps(each, observation)
            marks[:, row] = mark(each, observation, thresholds, lots, is_table=False)
        present = layout.present(cases)
        rows, columns = layout.triangle
        cases["gram"] = _gram(case, observation, present)[:, rows, columns]
        verified = present.any(axis=1)
        self._write(round_.stream, cases if verified.all() else cases[verified])

    def read(self, stream: Stream) -> Iterator[np.ndarray]:
        """The cases of a stream in the order of their runs, some thousands at a time."""
        self._flush(stream)
        record = self.layout.record
        with self._path(stream).open("rb") as file:
            while chunk := file.read(max(_CHUNK_BYTES // record.itemsize, 1) * record.itemsize):
                yield np.frombuffer(chunk, record)

    def _lots(self, round_: Round) -> np.ndarray:
        """Evenly spread over runs, leads and cells, and the same however the cells are cut into tiles."""
        cells = np.arange(self.cells.start, self.cells.stop)
        return (0.5 + cells * 0.8191725134 + round_.run * 0.6710436067 + round_.lead_hours * 0.5497004779) % 1

    def _write(self, stream: Stream, cases: np.ndarray) -> None:
        self._unwritten[stream] += cases.tobytes()
        if len(self._unwritten[stream]) > _BUFFER_BYTES:
            self._flush(stream)

    def _flush(self, stream: Stream) -> None:
        with self._path(stream).open("ab") as file:
            file.write(self._unwritten[stream])
        self._unwritten[stream] = bytearray()

    def _path(self, stream: Stream) -> Path:
        return self._folder / f"{self.cells.start}-{stream.cycle}-{stream.lead_hours}"


def stand_ins(present: np.ndarray) -> np.ndarray:
    """`(cell, expert, expert)`: the mixture that speaks for each expert. For an absent one, all others alike."""
    equal = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
    return np.where(present[:, :, None], np.eye(present.shape[1]), equal[:, None, :])


def _gram(case: Case, observation: np.ndarray, present: np.ndarray) -> np.ndarray:
    errors = np.where(present, ensembles.absolute_errors(case.members, observation), 0)
    grams = gram(errors, ensembles.distances(case.members))
    if (short := present.any(axis=1) & ~present.all(axis=1)).any():
        mixtures = stand_ins(present[short])
        grams[short] = mixtures @ grams[short] @ mixtures.transpose(0, 2, 1)
    return grams
