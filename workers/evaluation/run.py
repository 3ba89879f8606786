"""A backtest from its sources to its tables."""

import logging
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from adaweather.config.source import TRUTH
from adaweather.errors import InputError
from adaweather.progress import Progress, Report, silent
from adaweather.times import format_duration, format_time
from workers.devices import worker_device
from workers.evaluation import plan, tables
from workers.evaluation.cluster import WorkerLostError, open_dask_crew
from workers.evaluation.crew import Crew, LocalCrew
from workers.evaluation.feed import Feed
from workers.evaluation.findings import Findings, flagged, main_tables, station_tables
from workers.evaluation.plan import HINDSIGHT, Contest, Options
from workers.evaluation.quantile_file import Frame, QuantileFile, create_quantile_file
from workers.evaluation.results import Results
from workers.evaluation.scorebook import Layout
from workers.evaluation.sensitivity import sensitivity
from workers.evaluation.share import Remarks, Share
from workers.evaluation.stations import StationCheck
from workers.evaluation.thresholds import choose_thresholds
from workers.evaluation.weights import WeightLog
from workers.executors import connect, cores
from workers.product import Product


class Backtest:
    """Making one checks the options. `quantiles.nc` gets the coordinates of `archive`, if the product is one."""

    def __init__(self, product: Product, options: Options, archive: Path | None = None) -> None:
        self.product, self.options, self.archive = product, options, archive
        self.device = worker_device(options.worker.device)
        self.networks = plan.load_networks(product, options.models, self.device)
        self.methods = plan.choose_methods(product, options.methods, list(self.networks))
        self.entrants = plan.make_entrants(product, self.methods, list(self.networks), self.device)
        self.variants = plan.leave_out_variants(product, self.methods) if options.leave_out else []
        delay = product.settings.truth.delay if options.truth_delay is None else options.truth_delay
        plan.check_numbers(product, delay, options.thresholds)
        self.feed = Feed.open(product, delay)
        self.history = history = self.feed.history
        self.first_run = plan.first_scored_run(history.runs, options.score_from, list(self.networks.values()))
        if not any(time >= history.runs[self.first_run] for time in history.offered[TRUTH]):
            raise self._nothing_to_score()
        self.stations = options.stations and StationCheck(
            history, options.stations, options.station_list, self.first_run
        )

    def run(self, folder: Path, progress: Progress = silent) -> Findings:
        """`folder` takes temporary files, and `quantiles.nc` if that is asked for."""
        worker = self.options.worker
        if worker.dask:
            return self._run_on_cluster(worker.dask, folder, progress)
        cells, networks = slice(0, self.product.domain.size), list(self.networks.values())
        with closing(Share(self.feed, cells, networks, worker.threads or cores(), folder)) as share:
            return self._run(LocalCrew(share), folder, progress)

    def _run_on_cluster(self, address: str, folder: Path, progress: Progress) -> Findings:
        """Tiles move in step, so to teach a lost worker's tiles anew takes as long as to start again."""
        files, attempts = [path.read_bytes() for path in self.options.models], self.options.worker.attempts
        with connect(address) as client:
            while True:
                try:
                    with open_dask_crew(client, self.history, files, self.device) as crew:
                        return self._run(crew, folder, progress)
                except WorkerLostError as error:
                    if not (attempts := attempts - 1):
                        raise
                    logging.getLogger(__name__).warning("%s Starting again on the others.", error)

    def _run(self, crew: Crew, folder: Path, progress: Progress) -> Findings:
        thresholds = sorted(set(self.options.thresholds)) or choose_thresholds(crew, self.history, self.first_run)
        names = tuple(each.name for each in self.entrants + self.variants)
        layout = Layout(names, tuple(self.product.settings.experts), tuple(thresholds), self.first_run)
        results = Results(self.product, layout, self.methods, self.history.runs)
        if self.stations:
            self.stations.begin(replace(layout, entrants=names[: len(self.entrants)]), folder)
        with self._quantile_file(folder) as file:
            with progress("Forecasting") as report:
                weights = self._forecast(crew, layout, file, report)
                remarks = crew.finish()
            results.gather(crew.examine)
            if not results.by_lead:
                raise self._nothing_to_score()
            if file and HINDSIGHT in self.methods:
                with progress("Saving hindsight") as report:
                    self._save_hindsight(crew, file, report)
        found = main_tables(results) | {"weights": weights}
        if self.options.sensitivity:
            with progress("Sampling") as report:
                found["sensitivity"] = sensitivity(crew, self.history, results, report)
        return self._findings(results, found, remarks)

    def _quantile_file(self, folder: Path) -> AbstractContextManager[QuantileFile | None]:
        if not self.options.save_quantiles:
            return nullcontext()
        product, archive, runs = self.product, self.archive, self.history.runs
        frame = Frame.of_archive(product, archive, runs) if archive else Frame.of_product(product, runs)
        return create_quantile_file(folder / "quantiles.nc", product, frame, self.methods)

    def _forecast(self, crew: Crew, layout: Layout, file: QuantileFile | None, report: Report) -> pd.DataFrame:
        """Returns the weights."""
        watched = (
            np.arange(self.product.domain.size) if file else self.stations.watched if self.stations else np.arange(0)
        )
        contest = Contest(self.entrants + self.variants, layout, watched, with_members=bool(self.stations))
        weights = WeightLog(self.entrants, self.history.runs)
        for round_, outcome in crew.play(contest, self.history.rounds()):
            weights.add(round_.run, outcome.weights)
            if file:
                for entrant in self.entrants:
                    file.write(round_, entrant.name, outcome.quantiles[entrant.name])
            if self.stations:
                self.stations.record(round_, outcome)
            report(round_.run + 1, len(self.history.runs))
        return weights.table()

    def _save_hindsight(self, crew: Crew, file: QuantileFile, report: Report) -> None:
        for round_, outcome in crew.play_hindsight(self.history.rounds(), np.arange(self.product.domain.size)):
            file.write(round_, HINDSIGHT, outcome.quantiles[HINDSIGHT])
            report(round_.run + 1, len(self.history.runs))

    def _findings(self, results: Results, found: dict[str, pd.DataFrame], remarks: list[Remarks]) -> Findings:
        found["flagged"] = flagged(
            self.product, {flag: value for each in remarks for flag, value in each.flags.items()}
        )
        warnings = self._network_warnings() + self.feed.problems + [line for each in remarks for line in each.problems]
        notes = self.feed.notes + [line for each in remarks for line in each.notes]
        if self.options.leave_out:
            found["leave_out"] = tables.leave_out(results)
        if self.stations:
            found |= station_tables(self.stations.results(self.methods))
            warnings += self.stations.source.problems
            if "station_cells" not in found:
                warnings.append(f"No station of {self.options.stations} has an observation where there is a forecast.")
        return Findings(
            product=self.product,
            tables={name: table for name, table in found.items() if not table.empty},
            runs=self.history.runs,
            truth_delay=self.history.delay,
            verified=results.verified,
            networks={kind: network.train_until for kind, network in self.networks.items()},
            warnings=list(dict.fromkeys(warnings)),
            notes=list(dict.fromkeys(notes)),
        )

    def _network_warnings(self) -> list[str]:
        known, warnings = self.history.runs[self.first_run] - self.history.delay, []
        for kind, network in self.networks.items():
            if network.card.observed_until > known:
                warnings.append(
                    f"The {kind} network was trained on observations that the first scored runs could not have known. "
                    f"Train it with --truth-delay {format_duration(self.history.delay)}, or score from a later date."
                )
            if network.card.simulated and not self.product.settings.simulated:
                warnings.append(f"The {kind} network was trained on simulated data.")
        return warnings

    def _nothing_to_score(self) -> InputError:
        cause = (
            f"No run from {format_time(self.history.runs[self.first_run])} on has an observation to be scored against."
        )
        cure = "Check that the truth covers the runs' valid times and cells, or choose an earlier --score-from."
        return InputError(" ".join([cause, cure, *dict.fromkeys(self.feed.problems)]))
