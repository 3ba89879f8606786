"""Simulated weather over India with five invented ensembles, for demonstrations, tests and benchmarks."""

from workers.simulator.experts import MEMBERS
from workers.simulator.grid import LEADS, simulate
from workers.simulator.options import START, parse_members
from workers.simulator.stations import simulate_stations

__all__ = ["LEADS", "MEMBERS", "START", "parse_members", "simulate", "simulate_stations"]
