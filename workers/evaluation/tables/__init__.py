"""The sums of a backtest as the tables that it saves."""

from workers.evaluation.findings import Tables
from workers.evaluation.scoring.results import Results
from workers.evaluation.tables import details, ranking


def main_tables(results: Results) -> Tables:
    return {
        "scores": ranking.scores_by_lead(results),
        "summary": ranking.summary(results),
        "own_cases": details.part_timers(results),
        "runs": details.runs(results),
        "cells": details.cells(results),
        "places": details.places(results),
        "buckets": details.buckets(results),
        "pit": details.pit(results),
        "reliability": details.reliability(results),
        "brier": details.brier(results),
    }


def station_tables(results: Results) -> Tables:
    return {
        "station_scores": ranking.scores_by_lead(results),
        "station_summary": ranking.summary(results),
        "station_cells": details.cells(results),
    }
