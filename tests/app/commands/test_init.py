"""`adaweather init`. It asks no provider for anything, and no site made here is run."""

import pytest

from adaweather.config.settings import load_settings
from adaweather.errors import InputError
from adaweather.presets import INDIA_CITIES
from models.catalogue import METHODS
from tests.commands import invoke
from tests.workers.engine.weather import invent
from workers.sources import load_product, open_source


def init(folder, *arguments):
    invoke("init", folder, *arguments)
    ((name, settings),) = load_settings(folder / "adaweather.toml").products.items()
    return load_product(name, settings)


@pytest.mark.parametrize("preset", ["india-open", "usa-open", "paper"])
def test_a_preset_is_one_product_whose_feeds_and_places_all_exist(tmp_path, preset):
    product = init(tmp_path, "--preset", preset)

    assert len(product.places) == 10
    assert product.settings.method in METHODS
    assert all(open_source(product, name).licence for name in product.settings.sources)


def test_the_paper_has_its_grid_experts_leads_and_splits(tmp_path):
    product = init(tmp_path, "--preset", "paper")
    settings, training = product.settings, product.settings.training

    assert (product.domain.shape, settings.leads) == ((129, 121), (12, 24, 36, 48, 60, 72))
    assert (list(settings.experts), settings.method) == (["fcn3", "fgn", "gencast", "ifs", "gem"], "vtmos+unet")
    assert [time.year for time in (training.train_from, training.validate_from, training.train_until)] == [
        2019,
        2023,
        2023,
    ]
    assert settings.places == INDIA_CITIES
    assert (tmp_path / "inbox" / "fcn3").is_dir()


@pytest.mark.parametrize(
    ("bbox", "shape", "cities"),
    [
        ("-10,36,4,44", (33, 57), {"Madrid", "Barcelona", "Lisbon"}),
        ("[176, \u221220, -178, -15]", (21, 25), {"Nasinu"}),
        ("72 18 75 20", (9, 13), {"Mumbai", "Pune"}),
    ],
)
def test_a_box_moves_a_preset_and_its_places(tmp_path, bbox, shape, cities):
    product = init(tmp_path / "our site", "--preset", "india-open", "--bbox", bbox)

    assert (product.name, product.settings.title, product.domain.shape) == ("our-site", None, shape)
    assert {place.name for place in product.places} >= cities
    assert "india" not in (tmp_path / "our site" / "adaweather.toml").read_text().lower()


def test_a_list_of_stations_moves_a_preset(tmp_path):
    (stations := tmp_path / "stations.csv").write_text("ID;Name;Lat;Lon\n06660;Zürich;47,38;8,57\n")

    product = init(tmp_path / "site", "--preset", "india-open", "--stations", stations, "--name", "ch.t2m")

    assert (product.name, [place.name for place in product.places]) == ("ch.t2m", ["Zürich"])


def test_an_archive_is_read_in_place_and_each_source_gets_an_inbox(tmp_path):
    invent(days=3).to_netcdf(archive := tmp_path / "my archive.nc")

    product = init(site := tmp_path / "site", "--from", archive)

    assert product.name == "my-archive"
    for name, source in product.settings.sources.items():
        assert source.path == (str(archive), str(site / "inbox" / name))
        assert (site / "inbox" / name).is_dir()


def test_a_folder_of_archives_makes_a_short_configuration(tmp_path):
    (folder := tmp_path / "coast").mkdir()
    archive = invent(days=2, leads=range(1, 49), shape=(1, 2))
    archive.to_netcdf(folder / "temperature.nc")
    for array in archive.data_vars.values():
        array.attrs = {"standard_name": "dew_point_temperature", "units": "K"}
    archive.to_netcdf(folder / "dew_point.nc")

    product = init(tmp_path / "all", "--from", folder)

    text = (tmp_path / "all" / "adaweather.toml").read_text()
    assert (product.name, text.count("leads = ")) == ("coast", 1)
    assert 'leads = "1..48"' in text
    assert 'variables = ["temperature", "dew_point"]' in text
    assert list(init(tmp_path / "one", "--from", folder, "--variables", "dew_point").settings.variables) == [
        "dew_point"
    ]


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ([], "either --from ARCHIVE or --preset"),
        (["--preset", "india"], "Did you mean 'india-open'"),
        (["--preset", "paper", "--bbox", "1,2,3"], "west,south,east,north"),
        (["--preset", "paper", "--bbox", "1,9,3,4"], "south lies north"),
        (["--preset", "paper", "--bbox", "nan,1,3,4"], "finite"),
        (["--preset", "paper", "--stations", "absent.csv"], "Cannot read the list of stations"),
        (["--preset", "paper", "--name", 'a"]b'], "a name has up to 64 letters"),
        (["--from", "a.nc", "--variables", "humidty"], "Did you mean 'humidity'"),
        (["--from", "absent.nc"], "no file"),
        (["--from", "a.nc", "--bbox", "1,2,3,4"], "brings its own cells"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(tmp_path, arguments, cure):
    with pytest.raises(InputError, match=cure):
        init(tmp_path / "site", *arguments)

    assert not (tmp_path / "site").exists()


def test_a_configuration_is_never_overwritten(tmp_path):
    (tmp_path / "adaweather.toml").write_text("# mine")

    with pytest.raises(InputError, match="exists already"):
        init(tmp_path, "--preset", "paper")
    assert (tmp_path / "adaweather.toml").read_text() == "# mine"


@pytest.mark.parametrize(("every", "days"), [("6h", 400), ("24h", 400), ("168h", 2800)])
def test_a_rarer_product_keeps_as_many_runs_as_a_daily_one(tmp_path, every, days):
    invent(4, every=every).to_netcdf(tmp_path / "archive.nc")
    init(tmp_path, "--from", tmp_path / "archive.nc")
    assert load_settings(tmp_path / "adaweather.toml").retention.members.days == days
