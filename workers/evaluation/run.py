"""A backtest from its sources to its tables: the engine replays the history, and an observer scores it."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from adaweather.errors import InputError
from adaweather.progress import Progress
from adaweather.store.objects import Objects, open_objects
from adaweather.times import format_duration, format_time
from workers.devices import worker_device
from workers.engine.compute.tiles import cut_into_tiles
from workers.evaluation.entrants import choose_methods, load_networks, make_entrants, make_learner
from workers.evaluation.findings import Findings, Tables
from workers.evaluation.fine_tuning import Trial, play_trials, trial_table
from workers.evaluation.options import Options, choose_variables, first_scored_run, with_options
from workers.evaluation.recording.file_axes import FileAxes
from workers.evaluation.recording.flags import flag_table
from workers.evaluation.recording.hindsight_quantiles import HindsightRecorder
from workers.evaluation.recording.mean_weights import weight_table
from workers.evaluation.recording.quantile_file import QuantileFile, create_quantile_file
from workers.evaluation.recording.recorder import Collector, Instructions, TileRecorder
from workers.evaluation.replays import open_replay, shared_place
from workers.evaluation.scoring.passes import TileCases
from workers.evaluation.scoring.results import gather_results
from workers.evaluation.scoring.scope import HINDSIGHT, ScoringScope
from workers.evaluation.studies.days import DayCheck
from workers.evaluation.studies.leave_out import leave_out, leave_out_entrants
from workers.evaluation.studies.sensitivity import sensitivity
from workers.evaluation.studies.station_check import StationCheck
from workers.evaluation.tables import main_tables, station_tables
from workers.evaluation.timeline import Timeline, choose_thresholds, hours_of
from workers.product import Product


class Backtest:
    """Making one checks the options. Saved quantiles get the coordinates of `archive`, if the product is one."""

    def __init__(self, product: Product, options: Options, archive: Path | None, progress: Progress) -> None:
        product = with_options(product, options)
        self.product = product
        self.options = options
        self.archive = archive
        self.progress = progress
        self.variables = choose_variables(product, options)

        device = worker_device(options.worker.device)
        self.networks = load_networks(product, options.models, device)
        self.methods = choose_methods(product, options.methods, list(self.networks))
        self.ranked = make_entrants(product, self.methods, self.networks, device)
        self.entrants = list(self.ranked)
        if options.leave_out:
            self.entrants += leave_out_entrants(product, self.methods)
        self.stations = None
        if options.stations:
            self.stations = StationCheck(_only(product, *self.variables), options.stations, options.station_list)

    def run(self, folder: Path) -> Findings:
        """`folder` takes temporary files, and the quantiles if they are asked for."""
        learners = [entrant.learner for entrant in self.entrants]
        networks = list(self.networks.values())
        with ExitStack() as stack:
            # On Dask the workers write their cases to a place that all reach.
            shared = stack.enter_context(shared_place(self.options))
            objects = open_objects(shared or str(folder / "records"))

            # Opening the replay lists the sources, which tells the runs and the observations that there are.
            replay, mode = stack.enter_context(open_replay(self.product, self.options, learners, networks))
            timeline = Timeline.of(replay)
            first_run = first_scored_run(timeline.runs, self.options.score_from, networks)
            score_from = timeline.runs[first_run]
            if not timeline.truth_times or timeline.truth_times[-1] < score_from:
                raise self._nothing_to_score(score_from, [], replay.problems)

            # While the engine forecasts, a recorder scores each tile, and the collector gathers what they hand in.
            days = DayCheck(self.product, [entrant.name for entrant in self.ranked], self.variables, score_from)
            instructions = self._instructions(objects, timeline, first_run, days)
            collector = Collector(instructions, self._open_quantile_files(stack, folder, timeline), days)
            mode.open_tile = partial(TileRecorder, instructions)
            mode.take = collector.take
            trials = self._fine_tune(timeline)
            mode.add_networks(trial.winner for trial in trials if trial.winner)
            with self.progress("Forecasting") as report:
                replay.run(report)

            executor = replay.context.executor
            by_variable = {name: self._tables(name, timeline, collector, executor, trials) for name in self.variables}
            without_forecasts = [name for name in self.variables if not collector.has_forecasts(name)]
            if not any("scores" in tables for tables in by_variable.values()):
                raise self._nothing_to_score(score_from, without_forecasts, replay.problems)
            if self.options.save_quantiles and HINDSIGHT in self.methods:
                self._save_hindsight(collector)

        warnings = [
            *self._network_warnings(score_from, by_variable),
            *replay.problems,
            *self._station_warnings(by_variable),
        ]
        return Findings(
            product=self.product,
            by_variable=by_variable,
            runs=timeline.runs,
            networks={kind: network.train_until for kind, network in self.networks.items()},
            without_forecasts=without_forecasts,
            warnings=list(dict.fromkeys(warnings)),
            notes=list(dict.fromkeys(replay.notes)),
        )

    def _fine_tune(self, timeline: Timeline) -> list[Trial]:
        trials: list[Trial] = []
        if self.product.settings.fine_tuning.every:
            for kind, network in self.networks.items():
                with self.progress(f"Fine-tuning {kind}") as report:
                    trials += play_trials(network, timeline.runs, report)
        return trials

    def _instructions(self, objects: Objects, timeline: Timeline, first_run: int, days: DayCheck) -> Instructions:
        scopes = self._scopes(timeline, first_run)
        ranked_names = tuple(entrant.name for entrant in self.ranked)
        stations = {}
        if self.stations:
            ranked_scopes = {name: replace(scope, entrants=ranked_names) for name, scope in scopes.items()}
            tiles = [tile.cells for tile in cut_into_tiles(self.product)]
            stations = self.stations.stage(ranked_scopes, tiles, objects)
        return Instructions(
            objects=objects,
            entrants=self.entrants,
            scopes=scopes,
            day_cells=days.cells,
            day_entrant=ranked_names.index(days.method),
            save_quantiles=self.options.save_quantiles,
            stations=stations,
        )

    def _scopes(self, timeline: Timeline, first_run: int) -> dict[str, ScoringScope]:
        if self.options.thresholds:
            thresholds = dict.fromkeys(self.variables, tuple(sorted(set(self.options.thresholds))))
        else:
            thresholds = choose_thresholds(timeline, first_run, self.product.domain.size, self.variables)
        run_hours = hours_of(timeline.runs)
        return {
            name: ScoringScope(
                variable=variable,
                entrants=tuple(entrant.name for entrant in self.entrants),
                experts=tuple(self.product.settings.experts),
                thresholds=thresholds[name],
                leads=np.array(self.product.settings.leads),
                run_hours=run_hours,
                first_run=first_run,
            )
            for name, variable in self.variables.items()
        }

    def _open_quantile_files(self, stack: ExitStack, folder: Path, timeline: Timeline) -> dict[str, QuantileFile]:
        """The files mirror the input: one for each variable if it has several or is a folder, and else just one."""
        files: dict[str, QuantileFile] = {}
        if not self.options.save_quantiles:
            return files
        for name in self.variables:
            in_folder = self.archive / f"{name}.nc" if self.archive else None
            if len(self.product.settings.variables) > 1 or (in_folder and in_folder.exists()):
                archive, path = in_folder, folder / f"quantiles-{name}.nc"
            else:
                archive, path = self.archive, folder / "quantiles.nc"
            product = _only(self.product, name)
            axes = FileAxes.of(product, timeline.runs, archive)
            files[name] = stack.enter_context(create_quantile_file(path, product, axes, self.methods))
        return files

    def _tables(
        self, variable: str, timeline: Timeline, collector: Collector, executor: Executor, trials: Sequence[Trial]
    ) -> Tables:
        tables: Tables = {}
        results = gather_results(_only(self.product, variable), self.methods, collector.tiles(variable), executor)
        if results:
            tables |= main_tables(results)
            tables |= collector.days.tables(variable)
            if self.options.leave_out:
                tables["leave_out"] = leave_out(results)
            if self.options.sensitivity:
                with self.progress("Sampling") as report:
                    tables["sensitivity"] = sensitivity(timeline, results, report)
        weight_sums = collector.weights[variable]
        if weight_sums:
            tables["weights"] = pd.concat(
                weight_table(entrant.name, entrant.learner.methods[variable], weight_sums[entrant.name], timeline.runs)
                for entrant in self.ranked
            )
        tables["trials"] = trial_table(trials, variable)
        tables["flagged"] = flag_table(self.product.domain, collector.flags[variable])
        if self.stations:
            tables |= _station_tables(_only(self.stations.product, variable), collector, executor)
        return {name: table for name, table in tables.items() if not table.empty}

    def _save_hindsight(self, collector: Collector) -> None:
        """Replays the history again, for its members. What the learner of this replay issues is not used."""
        surveys = {
            (variable, tile.cells.start): tile.survey_key
            for variable in self.variables
            for tile in collector.tiles(variable)
        }
        learner = make_learner(self.product, "equal", tuple(self.product.settings.experts))
        with (
            open_replay(self.product, self.options, [learner]) as (replay, mode),
            self.progress("Saving hindsight") as report,
        ):
            mode.open_tile = partial(HindsightRecorder, collector.instructions, surveys)
            mode.take = collector.take
            replay.run(report)

    def _network_warnings(self, score_from: datetime, by_variable: dict[str, Tables]) -> Iterator[str]:
        settings = self.product.settings
        for kind, network in self.networks.items():
            variable = settings.variables[network.variable]
            if network.card.observed_until > score_from - variable.delay:
                yield (
                    f"The {kind} network was trained on observations that the first scored runs could not have known. "
                    f"Train it with --truth-delay {format_duration(variable.delay)}, or score from a later date."
                )
            if network.card.simulated and not settings.simulated:
                yield f"The {kind} network was trained on simulated data."
            if network.card.variable.narrows(variable):
                yield f"The {kind} network was trained with narrower bounds on {variable.name}, and keeps to them."
            tables = by_variable.get(variable.name)
            if settings.fine_tuning.every and tables and "trials" not in tables:
                yield f"No candidate for the {kind} network was judged. Check that fine_tuning.window holds a few runs."

    def _station_warnings(self, by_variable: dict[str, Tables]) -> Iterator[str]:
        if not self.stations:
            return
        yield from self.stations.source.problems
        if not any("station_cells" in tables for tables in by_variable.values()):
            yield f"No station of {self.options.stations} has an observation where there is a forecast."

    def _nothing_to_score(self, score_from: datetime, without_forecasts: list[str], problems: list[str]) -> InputError:
        """Says of each variable which of the two it lacks: forecasts or observations."""
        no_run = f"No run from {format_time(score_from)} on"
        without_truth = [name for name in self.variables if name not in without_forecasts]
        sentences = []
        if without_forecasts:
            sentences.append(f"{no_run} has a forecast of {' or '.join(without_forecasts)}.")
            sentences.append("A variable is blended and scored only where some expert forecasts it.")
        if without_truth:
            of_which = f" of {' or '.join(without_truth)}" if without_forecasts else ""
            sentences.append(f"{no_run} has an observation{of_which} to be scored against.")
            sentences.append(
                "Check that the truth covers the runs' valid times and cells, or choose an earlier --score-from."
            )
        return InputError(" ".join([*sentences, *dict.fromkeys(problems)]))


def _station_tables(product: Product, collector: Collector, executor: Executor) -> Tables:
    """`product` has one variable, and the stations as its domain. Their cases are few, and count as one tile."""
    variable = product.settings.variable.name
    scope = collector.instructions.stations[variable].scope
    keys = collector.station_cases[variable]
    cases = TileCases(scope, slice(0, product.domain.size), collector.instructions.objects, keys)
    results = gather_results(product, scope.entrants, [cases], executor)
    return station_tables(results) if results else {}


def _only(product: Product, *variables: str) -> Product:
    return replace(product, settings=product.settings.only(*variables))
