"""A small invented product, held in memory, on which a network has something to learn."""

from datetime import UTC, datetime, timedelta

import numpy as np
import torch

from adaweather.config.product import ProductSettings
from adaweather.config.source import TRUTH
from adaweather.config.training import TrainingSettings
from adaweather.domain import Grid
from adaweather.times import valid_time
from models.method import sort_members
from workers.networks.training import train_network
from workers.product import Product
from workers.sources.source import Fields, Source

torch.set_num_threads(1)

BOX = (70, 10, 75, 13)
GRID = Grid.from_box(*BOX, 1)
WEST = GRID.longitude < 73
LEADS = (24, 48)
QUICK = {"size": "small", "epochs": 2, "min_batches": 1, "learning_rate": 3e-3}


def day(number):
    return datetime(2020, 1, 1, tzinfo=UTC) + timedelta(days=number)


class MemorySource(Source):
    """`fields` holds temperature by time and lead, and `others` the same for each further variable."""

    def __init__(self, fields, **others):
        super().__init__()
        self.fields, self.others = {key: values.astype(np.float32) for key, values in fields.items()}, others
        self.reads = 0

    def available(self, since=None, until=None):
        return {time: "" for time, _ in self.fields}

    def read(self, times, cells=None):
        for time in sorted(times):
            self.reads += 1
            for variable, fields in ({"temperature": self.fields} | self.others).items():
                if run := {lead: values for (start, lead), values in fields.items() if start == time}:
                    yield Fields(variable, time, np.array(list(run)), np.array(list(run.values()), np.float32))


def toy_product(domain=GRID, **changes):
    settings = {"domain": {"bbox": BOX, "resolution": 1}, "leads": LEADS, "experts": {"west": {}, "east": {}}}
    return Product("toy", ProductSettings(**settings | changes), domain)


def toy_sources(days=20):
    """Each expert is sharp in the half of the grid that it is named for, and `east` is 2 K too warm."""
    random = np.random.default_rng(0)
    truth = {day(number): random.normal(290, 3, (1, GRID.size)) for number in range(days + 2)}
    keys = [(day(number), lead) for number in range(days) for lead in LEADS]

    def expert(sharp, bias):
        def members(key):
            errors = random.normal(size=GRID.size) + random.normal(size=(4, GRID.size))
            return truth[valid_time(*key)] + bias + np.where(sharp, 0.3, 2) * errors

        return MemorySource({key: members(key) for key in keys})

    observations = MemorySource({(time, 0): values for time, values in truth.items()})
    return {"west": expert(WEST, 0), "east": expert(~WEST, 2), TRUTH: observations}


def run_of(sources, number, leads=(48,)):
    """The arguments of `Network.predict` for a day's run."""
    members = {}
    for name in sources.keys() - {TRUTH}:
        for variable, fields in ({"temperature": sources[name].fields} | sources[name].others).items():
            values = [sort_members(fields[day(number), lead]) for lead in leads]
            members.setdefault(variable, {})[name] = np.stack(values)
    return members, day(number), np.array(leads)


def train(sources=None, kind="unet", product=None, **changes):
    """The card and the file of a network trained on the first eight days, and validated on the next six."""
    options = {name: changes.pop(name) for name in ("variable", "device", "checkpoint", "display") if name in changes}
    settings = TrainingSettings(**{"validate_from": day(8), "train_until": day(13)} | QUICK | changes)
    product, sources = product or toy_product(), sources or toy_sources()
    return train_network(product, sources, kind, settings, **{"device": "cpu"} | options)
