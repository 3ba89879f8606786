from adaweather.config.tables import TableOptions
from adaweather.variable import Variable
from workers.formats.tables import open_table


def read(content, *, column=None, units=None, variable=None, name="table.csv", **options):
    data = content.encode() if isinstance(content, str) else content
    return open_table(data, name, TableOptions(**options), variable or Variable(), column, units)


def observations(dataset):
    """{(station, "2024-01-02 06:00"): value}"""
    values = dataset["observation"].to_series().dropna()
    return {(station, f"{time:%Y-%m-%d %H:%M}"): round(value, 6) for (time, station), value in values.items()}


def forecasts(dataset, expert="table"):
    """{(init, lead hours, member, station): value}"""
    values = dataset[f"forecast_{expert}"].to_series().dropna()
    return {
        (f"{init:%Y-%m-%d %H}", lead.total_seconds() / 3600, member, station): value
        for (init, lead, member, station), value in values.items()
    }
