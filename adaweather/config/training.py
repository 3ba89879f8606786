"""How a product's network is trained."""

from datetime import datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from adaweather.sections import Duration, Section, Time


class TrainingSettings(Section):
    """The dates are init times. The optimiser and its schedule default to the paper's."""

    train_from: Time | None = None
    """By default the first run."""
    validate_from: Time | None = None
    """Runs from here to `train_until` only judge the network. By default the last fifth, or each in turn."""
    train_until: Time | None = None
    """The last run to use."""

    size: Literal["auto", "paper", "small"] = "auto"
    """By default the paper's on a GPU and the small one on a CPU."""
    per_lead: bool = False
    """One network for each lead, instead of one that is told the lead."""
    plain: bool = False
    """Only the paper's inputs and heads, no expert dropped, and no record."""
    record: bool = True
    """Whether an online blend meets the network with its scores on the runs that it was not trained on."""

    epochs: PositiveInt = 30
    batch_size: PositiveInt = 8
    learning_rate: PositiveFloat = 3e-4
    final_learning_rate: NonNegativeFloat = 1e-6
    weight_decay: NonNegativeFloat = 1e-4
    """These are for AdamW with cosine annealing."""
    min_batches: PositiveInt = 16
    """An epoch goes through a short history again until it has this many batches."""
    patience: PositiveInt = 10
    """Training stops after this many epochs without a better validation score."""
    expert_dropout: Annotated[float, Field(ge=0, lt=1)] = 0.1
    """The chance that an expert is hidden from a case."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """On one CPU, the same seed, data and number of threads give the same file."""
    cache_mb: NonNegativeInt = 1024
    """Cases that do not fit in this much memory are read again for each batch."""

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.validate_from and self.train_until and self.validate_from > self.train_until:
            raise ValueError("validation lies within the training period: put validate_from before train_until.")
        end = self.validate_from or self.train_until
        if self.train_from and end and self.train_from >= end:
            raise ValueError("put train_from before validate_from and train_until.")
        return self


class FineTuningSettings(Section):
    """Keeps the active network up with the experts. See [fine-tuning](networks.md#fine-tuning)."""

    every: Annotated[Duration, Field(gt=timedelta(0))] | None = None
    """How often a worker makes a candidate. By default never."""
    window: Annotated[Duration, Field(gt=timedelta(0), le=timedelta(days=36525))] = timedelta(days=30)
    """A candidate learns from the runs of this span, which ends the variable's delay before the newest."""
    retrain: bool = False
    """Train each candidate anew, as the active network was. It takes longer, and takes in new experts."""
    rank: PositiveInt = 4
    epochs: PositiveInt = 4
    learning_rate: PositiveFloat = 2e-3
    """These are for the low-rank adapters."""
    trial_runs: Annotated[int, Field(ge=3)] = 7
    """A candidate is judged once this many later runs have truth at all leads."""
    keep: PositiveInt = 10
    """How many past candidates stay in the store, to roll back to or look at."""

    def is_due(self, trained_until: datetime, newest_run: datetime) -> bool:
        """By the runs and not the clock, so that a backtest keeps the same schedule."""
        return self.every is not None and newest_run - trained_until >= self.every
