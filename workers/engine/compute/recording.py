"""What the service keeps of a tile's work: the forecast as it is served, and the scores of each cell."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from adaweather.score_sums import SCORE_SUMS_ARRAY, blend_sums, measure_names
from adaweather.store.addresses import Address, Leads
from adaweather.store.groups import GroupWriter
from adaweather.store.ledger import RunKey
from models.method import Arrays
from workers.engine.compute.new_groups import GroupKey, NewGroups
from workers.engine.compute.reading import MEMO
from workers.engine.compute.rows import by_lead, flatten
from workers.engine.compute.scoring import ScoreSums, score_rounds
from workers.engine.compute.state import ROUNDS
from workers.engine.compute.tiles import Tile
from workers.engine.compute.work import Forecast, TileRecorder, Verification, VerifiedRounds, Work


class ServiceRecorder:
    """The service has one learner. Each tile sends back its `ScoreSums` by variable, in the order of the steps."""

    def reserve_scores(self, groups: NewGroups, run: RunKey, leads: Leads) -> Address:
        return groups.reserve(GroupKey("scored", run.variable), run.init_time, leads)

    def open(self, work: Work, tile: Tile, writers: Mapping[GroupKey, GroupWriter]) -> TileRecorder:
        return _ServiceTile(work, tile, writers)


class _ServiceTile:
    def __init__(self, work: Work, tile: Tile, writers: Mapping[GroupKey, GroupWriter]) -> None:
        self._work = work
        self._tile = tile
        self._writers = writers
        self._measures = len(measure_names(work.experts))
        self._sums: dict[str, list[np.ndarray]] = defaultdict(list)

    def start_state(self, leads: int, *, will_change: bool) -> Arrays:
        arrays: Arrays = {ROUNDS: np.zeros((leads, self._tile.size), np.int32)}
        if will_change:
            arrays[SCORE_SUMS_ARRAY] = np.zeros((leads, self._tile.size, self._measures))
        return arrays

    def issued(self, forecast: Forecast) -> Arrays:
        arrays = dict(forecast.arrays)
        del arrays["quantiles"]
        if forecast.revision.refreshed:
            # Nothing is learned from a refresh, and zeros take no room. All rows of a group need the same arrays.
            arrays |= {name: np.zeros_like(values) for name, values in arrays.items() if name.startswith(MEMO)}
        gaps, scale = forecast.packed[0]
        counts = np.stack([_count_members(members) for members in forecast.case.members], axis=1, dtype=np.int32)
        arrays["quantile_gaps"] = by_lead(gaps, self._tile.size)
        arrays["quantile_scale"] = by_lead(scale, self._tile.size)
        arrays["member_count"] = by_lead(counts, self._tile.size)
        arrays[ROUNDS] = forecast.state[ROUNDS].copy()
        return arrays

    def learned(self, rounds: VerifiedRounds, outliers: Sequence[np.ndarray], state: Arrays) -> None:
        """The scores of a round that comes again replace its earlier ones in the state's running sums."""
        if rounds.previous is None:
            sums = self._score(rounds, outliers[0])
            change = sums
        else:
            old_sums = self._earlier_sums(rounds.parts)
            # A method judges only new and corrected observations. The others keep the verdict that they have.
            was_outlier = flatten(blend_sums(old_sums).outliers) > 0
            is_unchanged = rounds.observation == rounds.previous
            sums = self._score(rounds, outliers[0] | (was_outlier & is_unchanged))
            change = sums.astype(float) - old_sums
        state[SCORE_SUMS_ARRAY] += change
        state[ROUNDS] += blend_sums(change).cases.astype(np.int32)
        observation = by_lead(rounds.observation, self._tile.size)
        self._writers[GroupKey("scored", rounds.variable)].append({"observation": observation, SCORE_SUMS_ARRAY: sums})
        self._sums[rounds.variable].append(sums)

    def scored(self, rounds: VerifiedRounds) -> None:
        no_outliers = np.zeros(rounds.case.rows)
        self._sums[rounds.variable].append(self._score(rounds, no_outliers))

    def close(self) -> dict[str, ScoreSums]:
        return {variable: ScoreSums.of_tile(self._tile, np.concatenate(sums)) for variable, sums in self._sums.items()}

    def _score(self, rounds: VerifiedRounds, outliers: np.ndarray) -> np.ndarray:
        """Returns `(round, cell, measure)`."""
        circle = self._work.variables[rounds.variable].circle
        sums = score_rounds(rounds.case, rounds.issued[0].quantiles, rounds.observation, outliers, circle)
        return by_lead(sums, self._tile.size)

    def _earlier_sums(self, parts: Sequence[Verification]) -> np.ndarray:
        """Returns `(round, cell, measure)`, with zeros for the leads and experts that were not scored before."""
        pieces = []
        for part in parts:
            piece = np.zeros((len(part.leads), self._tile.size, self._measures), np.float32)
            if part.scored_before:
                stored = self._work.arrays.read(part.scored_before, SCORE_SUMS_ARRAY, self._tile.cells, part.leads)
                piece[:, :, : stored.shape[2]] = np.nan_to_num(stored)
            pieces.append(piece)
        return np.concatenate(pieces)


def _count_members(members: np.ndarray) -> np.ndarray:
    """Each row's NaNs come last, so the last column shows whether any need counting."""
    if not np.isnan(members[:, -1:]).any():
        return np.full(len(members), members.shape[1])
    return np.count_nonzero(~np.isnan(members), axis=1)
