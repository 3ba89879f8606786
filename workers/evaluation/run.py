"""A backtest from its sources to its tables: the engine replays the history, and an observer scores it."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from adaweather.errors import InputError
from adaweather.progress import Progress
from adaweather.store.objects import Objects, open_objects
from adaweather.times import format_duration, format_time, to_hours
from workers.devices import worker_device
from workers.engine.compute.tiles import cut_into_tiles
from workers.engine.replay import Replay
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
from workers.evaluation.timeline import Timeline, choose_thresholds
from workers.product import Product


class Backtest:
    """Making one checks the options. Saved quantiles get the coordinates of `archive`, if the product is one."""

    def __init__(self, product: Product, options: Options, archive: Path | None, progress: Progress) -> None:
        self.product = product = with_options(product, options)
        self.options, self.archive, self.progress = options, archive, progress
        self.variables, device = choose_variables(product, options), worker_device(options.worker.device)
        self.networks = load_networks(product, options.models, device)
        self.methods = choose_methods(product, options.methods, list(self.networks))
        self.ranked = make_entrants(product, self.methods, self.networks, device)
        self.entrants = self.ranked + (leave_out_entrants(product, self.methods) if options.leave_out else [])
        self.stations = options.stations and StationCheck(
            _only(product, *self.variables), options.stations, options.station_list
        )

    def run(self, folder: Path) -> Findings:
        """`folder` takes temporary files, and the quantiles if they are asked for."""
        learners, networks = [each.learner for each in self.entrants], [*self.networks.values()]
        with ExitStack() as stack:
            objects = open_objects(stack.enter_context(shared_place(self.options)) or str(folder / "records"))
            replay, relay = stack.enter_context(open_replay(self.product, self.options, learners, networks))
            timeline = Timeline.of(replay)
            first_run = first_scored_run(timeline.runs, self.options.score_from, networks)
            if not timeline.truth_times or timeline.truth_times[-1] < timeline.runs[first_run]:
                raise _nothing_to_score(replay, timeline, first_run)
            days = DayCheck(self.product, [each.name for each in self.ranked], self.variables, timeline.runs[first_run])
            instructions = self._instructions(objects, timeline, first_run, days)
            collector = Collector(instructions, dict(self._quantile_files(stack, folder, timeline)), days)
            relay.open_tile, relay.take = partial(TileRecorder, instructions), collector.take
            trials = [*self._fine_tune(timeline)]
            relay.add_networks(each.winner for each in trials if each.winner)
            with self.progress("Forecasting") as report:
                replay.run(report)
            found = {
                name: self._tables(name, timeline, instructions, collector, replay.context.executor, trials)
                for name in self.variables
            }
            if not any("scores" in tables for tables in found.values()):
                raise _nothing_to_score(replay, timeline, first_run)
            if self.options.save_quantiles and HINDSIGHT in self.methods:
                self._save_hindsight(instructions, collector)
        return Findings(
            product=self.product,
            by_variable=found,
            runs=timeline.runs,
            networks={kind: network.train_until for kind, network in self.networks.items()},
            warnings=list(dict.fromkeys(self._warnings(timeline, first_run, found, replay.problems))),
            notes=list(dict.fromkeys(replay.notes)),
        )

    def _fine_tune(self, timeline: Timeline) -> Iterator[Trial]:
        for kind, network in self.networks.items() if self.product.settings.fine_tuning.every else ():
            with self.progress(f"Fine-tuning {kind}") as report:
                yield from play_trials(network, timeline.runs, report)

    def _instructions(self, objects: Objects, timeline: Timeline, first_run: int, days: DayCheck) -> Instructions:
        product, asked = self.product, tuple(sorted(set(self.options.thresholds)))
        chosen = {} if asked else choose_thresholds(timeline, first_run, product.domain.size, self.variables)
        names, experts = tuple(each.name for each in self.entrants), tuple(product.settings.experts)
        times = np.array(product.settings.leads), np.array([*map(to_hours, timeline.runs)]), first_run
        scopes = {
            name: ScoringScope(variable, names, experts, asked or chosen[name], *times)
            for name, variable in self.variables.items()
        }
        instructions = Instructions(
            objects, self.entrants, scopes, days.cells, names.index(days.method), self.options.save_quantiles
        )
        if not self.stations:
            return instructions
        ranked = {name: replace(each, entrants=names[: len(self.ranked)]) for name, each in scopes.items()}
        tiles = [tile.cells for tile in cut_into_tiles(product)]
        return replace(instructions, stations=self.stations.stage(ranked, tiles, objects))

    def _quantile_files(self, stack: ExitStack, folder: Path, timeline: Timeline) -> Iterator[tuple[str, QuantileFile]]:
        several = len(self.product.settings.variables) > 1
        for name in self.variables if self.options.save_quantiles else ():
            product, member = _only(self.product, name), self.archive and self.archive / f"{name}.nc"
            is_folder = bool(member and member.exists())
            axes = FileAxes.of(product, timeline.runs, member if is_folder or several else self.archive)
            path = folder / (f"quantiles-{name}.nc" if is_folder or several else "quantiles.nc")
            yield name, stack.enter_context(create_quantile_file(path, product, axes, self.methods))

    def _tables(
        self,
        variable: str,
        timeline: Timeline,
        instructions: Instructions,
        collector: Collector,
        executor: Executor,
        trials: Sequence[Trial],
    ) -> Tables:
        tables: Tables = {}
        tiles = [tile for _, tile in sorted(collector.cases[variable].items())]
        if results := gather_results(_only(self.product, variable), self.methods, tiles, executor):
            tables |= main_tables(results) | collector.days.tables(variable)
            if self.options.leave_out:
                tables["leave_out"] = leave_out(results)
            if self.options.sensitivity:
                with self.progress("Sampling") as report:
                    tables["sensitivity"] = sensitivity(timeline, results, report)
        if sums := collector.weights[variable]:
            tables["weights"] = pd.concat(
                weight_table(name, learner.methods[variable], sums[name], timeline.runs)
                for name, learner, _ in self.ranked
            )
        tables["trials"] = trial_table(trials, variable)
        tables["flagged"] = flag_table(self.product.domain, collector.flags[variable])
        if self.stations:
            product, scope = _only(self.stations.product, variable), instructions.stations[variable].scope
            cases = TileCases(
                scope, slice(0, product.domain.size), instructions.objects, collector.station_cases[variable]
            )
            if results := gather_results(product, scope.entrants, [cases], executor):
                tables |= station_tables(results)
        return {name: table for name, table in tables.items() if not table.empty}

    def _save_hindsight(self, instructions: Instructions, collector: Collector) -> None:
        surveys = {(name, at): tile.survey_key for name, tiles in collector.cases.items() for at, tile in tiles.items()}
        learner = make_learner(self.product, "equal", tuple(self.product.settings.experts))
        with (
            open_replay(self.product, self.options, [learner]) as (replay, relay),
            self.progress("Saving hindsight") as report,
        ):
            relay.open_tile, relay.take = partial(HindsightRecorder, instructions, surveys), collector.take
            replay.run(report)

    def _warnings(
        self, timeline: Timeline, first_run: int, found: dict[str, Tables], problems: list[str]
    ) -> Iterator[str]:
        for kind, network in self.networks.items():
            delay = self.product.settings.variables[network.variable].delay
            if network.card.observed_until > timeline.runs[first_run] - delay:
                yield (
                    f"The {kind} network was trained on observations that the first scored runs could not have known. "
                    f"Train it with --truth-delay {format_duration(delay)}, or score from a later date."
                )
            if network.card.simulated and not self.product.settings.simulated:
                yield f"The {kind} network was trained on simulated data."
            tables = found.get(network.variable)
            if self.product.settings.fine_tuning.every and tables and "trials" not in tables:
                yield f"No candidate for the {kind} network was judged. Check that fine_tuning.window holds a few runs."
        yield from problems
        if self.stations:
            yield from self.stations.source.problems
            if not any("station_cells" in tables for tables in found.values()):
                yield f"No station of {self.options.stations} has an observation where there is a forecast."


def _only(product: Product, *variables: str) -> Product:
    return replace(product, settings=product.settings.only(*variables))


def _nothing_to_score(replay: Replay, timeline: Timeline, first_run: int) -> InputError:
    cause = f"No run from {format_time(timeline.runs[first_run])} on has an observation to be scored against."
    cure = "Check that the truth covers the runs' valid times and cells, or choose an earlier --score-from."
    return InputError(" ".join([cause, cure, *dict.fromkeys(replay.problems)]))
