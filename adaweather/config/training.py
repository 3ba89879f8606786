"""How a product's network is trained."""

from adaweather.config.base import Section, Time


class TrainingSettings(Section):
    train_until: Time | None = None
