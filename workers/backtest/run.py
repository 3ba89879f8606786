"""A backtest from its sources to its tables."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from adaweather.domain import tiles
from adaweather.errors import InputError
from adaweather.times import format_duration, format_time
from models.mixtures import issue_mixture
from workers.backtest import plan, tables
from workers.backtest.feed import Feed
from workers.backtest.findings import Findings, flagged, main_tables, station_tables
from workers.backtest.plan import HINDSIGHT, Options
from workers.backtest.play import Map, play, threaded_map
from workers.backtest.quantile_file import Frame, QuantileFile, create_quantile_file
from workers.backtest.results import Results
from workers.backtest.scorebook import Layout, Scorebook, stand_ins
from workers.backtest.sensitivity import sensitivity
from workers.backtest.stations import StationCheck
from workers.backtest.thresholds import choose_thresholds
from workers.backtest.tile import Tile
from workers.backtest.weights import WeightLog
from workers.learner import make_case
from workers.product import Product
from workers.sources.source import Source

Progress = Callable[[str], AbstractContextManager[Callable[[int, int], None]]]
"""Given the name of a stage, yields a function of (done, total)."""


@contextmanager
def silent(_: str) -> Iterator[Callable[[int, int], None]]:
    yield lambda _done, _total: None


class Backtest:
    """Making one checks the options. `folder` takes the scorebooks, and `quantiles.nc` if that is asked for."""

    def __init__(self, product: Product, sources: Mapping[str, Source], options: Options, folder: Path) -> None:
        self.product, self.options, self.folder = product, options, folder
        self.networks = plan.load_networks(product, options.models)
        self.methods = plan.choose_methods(product, options.methods, list(self.networks))
        entrants = plan.make_entrants(product, self.methods, list(self.networks))
        variants = plan.leave_out_variants(product, self.methods) if options.leave_out else []
        delay = product.settings.truth.delay if options.truth_delay is None else options.truth_delay
        self.feed = feed = Feed(product, sources, delay)
        first_run = plan.first_scored_run(feed.runs, options.score_from, list(self.networks.values()))
        if not feed.truth_times or feed.truth_times[-1] < feed.runs[first_run]:
            raise self._nothing_to_score(first_run)
        thresholds = tuple(sorted(set(options.thresholds))) or choose_thresholds(feed, first_run)
        layout = Layout(tuple(each.name for each in entrants), tuple(product.settings.experts), thresholds, first_run)
        self.layout = replace(layout, entrants=layout.entrants + tuple(each.name for each in variants))
        self.books = [Scorebook(folder, cells, self.layout) for cells in tiles(product.domain.size)]
        self.tiles = [Tile(book.cells, entrants + variants, book) for book in self.books]
        self.weights = WeightLog(entrants, feed.runs)
        self.stations: StationCheck | None = None
        if options.stations:
            self.stations = StationCheck(feed, options.stations, options.station_list, layout, folder / "stations")

    def run(self, progress: Progress = silent, archive: Path | None = None) -> Findings:
        """`quantiles.nc` gets the coordinates of `archive`, if the product is one."""
        results = Results(self.product, self.layout, self.methods, self.feed.runs)
        with ExitStack() as stack:
            each = stack.enter_context(threaded_map(len(self.tiles), self.options.threads))
            file = stack.enter_context(self._quantile_file(archive)) if self.options.save_quantiles else None
            with progress("Forecasting") as report:
                self._forecast(each, file, report)
            results.gather(self.books, each, keep_hindsight=file is not None)
            if not results.by_lead:
                raise self._nothing_to_score(self.layout.first_run)
            if file and HINDSIGHT in self.methods:
                with progress("Saving hindsight") as report:
                    self._save_hindsight(results, file, report)
        return self._findings(results, progress)

    def _quantile_file(self, archive: Path | None) -> AbstractContextManager[QuantileFile]:
        runs = self.feed.runs
        frame = Frame.of_archive(self.product, archive, runs) if archive else Frame.of_product(self.product, runs)
        return create_quantile_file(self.folder / "quantiles.nc", self.product, frame, self.methods)

    def _forecast(self, each: Map, file: QuantileFile | None, report: Callable[[int, int], None]) -> None:
        rounds = self.feed.forecasts(list(self.networks.values()))
        for forecasts, outcome in play(self.feed, rounds, self.tiles, each, keep_quantiles=bool(file or self.stations)):
            self.weights.add(forecasts.round.run, outcome.weights)
            if file:
                for method in outcome.weights:
                    file.write(forecasts.round, method, outcome.quantiles[method])
            if self.stations:
                self.stations.record(forecasts, outcome.quantiles)
            report(forecasts.round.run + 1, len(self.feed.runs))

    def _save_hindsight(self, results: Results, file: QuantileFile, report: Callable[[int, int], None]) -> None:
        """Its weights are known only now, so its forecasts take a second reading."""
        experts, size = self.layout.experts, self.product.domain.size
        for forecasts in self.feed.forecasts():
            round_, members = forecasts.round, forecasts.sorted_members()
            case = make_case([members.get(name) for name in experts], size, round_.valid_time)
            best = results.hindsight.get(round_.stream, np.ones((size, len(experts))))
            weights = np.einsum("ci,cij->cj", best, stand_ins(case.present))
            quantiles, bound = issue_mixture(case, weights).quantiles, self.product.settings.variable.lower_bound
            file.write(round_, HINDSIGHT, quantiles if bound is None else np.maximum(quantiles, bound))
            report(round_.run + 1, len(self.feed.runs))

    def _findings(self, results: Results, progress: Progress) -> Findings:
        found = main_tables(results) | {"weights": self.weights.table(), "flagged": flagged(self.product, self.tiles)}
        warnings = self._network_warnings() + self.feed.problems
        if self.options.leave_out:
            found["leave_out"] = tables.leave_out(results)
        if self.options.sensitivity:
            with progress("Sampling") as report:
                found["sensitivity"] = sensitivity(self.feed, results, report)
        if self.stations:
            found |= station_tables(self.stations.results(self.methods))
            warnings += self.stations.source.problems
            if "stations" not in found:
                warnings.append(f"No station of {self.options.stations} has an observation where there is a forecast.")
        return Findings(
            product=self.product,
            tables={name: table for name, table in found.items() if not table.empty},
            runs=self.feed.runs,
            truth_delay=self.feed.delay,
            verified=results.verified,
            networks={kind: network.train_until for kind, network in self.networks.items()},
            warnings=warnings,
            notes=self.feed.notes,
        )

    def _network_warnings(self) -> list[str]:
        known, warnings = self.feed.runs[self.layout.first_run] - self.feed.delay, []
        for kind, network in self.networks.items():
            if network.card.observed_until > known:
                warnings.append(
                    f"The {kind} network was trained on observations that the first scored runs could not have known. "
                    f"Train it with --truth-delay {format_duration(self.feed.delay)}, or score from a later date."
                )
            if network.card.simulated and not self.product.settings.simulated:
                warnings.append(f"The {kind} network was trained on simulated data.")
        return warnings

    def _nothing_to_score(self, first_run: int) -> InputError:
        cause = f"No run from {format_time(self.feed.runs[first_run])} on has an observation to be scored against."
        cure = "Check that the truth covers the runs' valid times and cells, or choose an earlier --score-from."
        return InputError(" ".join([cause, cure, *self.feed.problems]))
