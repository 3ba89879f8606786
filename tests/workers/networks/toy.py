"""A small invented product, held in memory, on which a network has something to learn."""

from datetime import UTC, datetime, timedelta

import numpy as np
import torch

from adaweather.config.product import ProductSettings
from adaweather.config.source import TRUTH
from adaweather.config.training import TrainingSettings
from adaweather.domain import Grid
from adaweather.times import valid_time
from workers.networks.training import train_network
from workers.product import Product
from workers.sources.source import Field, Source

torch.set_num_threads(1)

BOX = (70, 10, 75, 13)
GRID = Grid.from_box(*BOX, 1)
WEST = GRID.longitude < 73
LEADS = (24, 48)
QUICK = {"size": "small", "epochs": 2, "min_batches": 1, "learning_rate": 3e-3}


def day(number):
    return datetime(2020, 1, 1, tzinfo=UTC) + timedelta(days=number)


class MemorySource(Source):
    def __init__(self, fields):
        super().__init__()
        self.fields = {key: values.astype(np.float32) for key, values in fields.items()}
        self.reads = 0

    def available(self, since=None, until=None):
        return {time: "" for time, _ in self.fields}

    def read(self, times, leads=None):
        for (time, lead), values in self.fields.items():
            if time in times and (leads is None or lead in leads):
                self.reads += 1
                yield Field(time, lead, values)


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


def train(sources=None, kind="unet", product=None, *, device="cpu", checkpoint=None, display=None, **changes):
    """The card and the file of a network trained on the first ten days."""
    settings = TrainingSettings(**{"train_until": day(9)} | QUICK | changes)
    options = {"device": device, "checkpoint": checkpoint, "display": display}
    return train_network(product or toy_product(), sources or toy_sources(), kind, settings, **options)
