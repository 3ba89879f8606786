import re
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import TypeAdapter

from adaweather.config.leads import Leads, format_leads
from adaweather.config.settings import load_settings
from adaweather.errors import InputError

TEXT = """\
# Température à 2 m
[products.Paris-t2m]
title = "Île-de-France"
leads = [48, 24]
domain.bbox = [1, 48, 4, 50]
experts.ifs.path = "inbox/ifs"
truth.delay = "6d"
"""


@pytest.fixture
def load(tmp_path):
    def load(text=TEXT, encoding="utf-8"):
        (tmp_path / "adaweather.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "adaweather.toml")

    return load


def test_paths_start_at_the_files_folder_and_values_are_typed(load, tmp_path):
    settings = load()
    product = settings.products["Paris-t2m"]
    assert product.experts["ifs"].path == (str(tmp_path / "inbox/ifs"),)
    assert settings.store.database == f"sqlite:///{tmp_path}/data/adaweather.db"
    assert (product.leads, product.truth.delay) == ((24, 48), timedelta(days=6))
    assert settings.server.host == "127.0.0.1"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_file_reads_the_same_however_an_editor_saves_it(load, encoding, newline):
    assert load(TEXT.replace("\n", newline), encoding) == load()


def test_a_code_page_is_refused_and_not_guessed(load):
    with pytest.raises(InputError, match=r"Line 1 of .* is not UTF-8"):
        load(encoding="cp1252")


@pytest.mark.parametrize("written", ["2024-05-01", '"2024-05-01"', "2024-05-01T05:30:00+05:30"])
def test_a_start_is_a_time_in_utc(load, written):
    assert load(f"{TEXT}start = {written}").products["Paris-t2m"].start == datetime(2024, 5, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('dedline = "3h"', "products.Paris-t2m: unknown key 'dedline'. Did you mean 'deadline'?"),
        ("experts.ifs.member = 3", "products.Paris-t2m.experts.ifs: unknown key 'member'. Did you mean 'members'?"),
        ("[sever]", "unknown key 'sever'. Did you mean 'server'?"),
        ("deadline = 10", "products.Paris-t2m.deadline: '10' is not a duration. Write it as 30s, 15min, 12h or 6d."),
        ("start = 20240501", "products.Paris-t2m.start: '20240501' is a number"),
        ("cycles = [24]", "products.Paris-t2m.cycles.0: Input should be less than or equal to 23"),
        ("experts.ifs.leads = [12]", "the expert 'ifs' has none of the product's leads"),
        ("experts.ifs.cycles = [12]", "the expert 'ifs' has none of the product's cycles"),
        ('experts.IFS.path = "x"', "differ only in letter case"),
        ('variable.units = "mm"', "air_temperature cannot be in 'mm'. Set units to one of: K, degC, degF."),
        ('domain.like = "a.nc"', "set exactly one of bbox, stations and like"),
        ('experts.truth.path = "x"', "an expert cannot be called 'truth'"),
        ('experts."../up".path = "x"', "a name has up to 64 letters, digits"),
        ("method = adaptive", "is not valid TOML: Invalid value (at line 8, column 10)"),
        ("```", "fence of a Markdown code block"),
        ('truth.read.variables.humidty = "rh"', "Did you mean 'humidity'"),
        ('method =\u00a0"vtmos"', "The file has curly quotes or no-break spaces"),
        ('experts.gefs.path = "C:\\data\\new"', "Write a Windows path in single quotes"),
        ('experts.gefs.path = "C:\\temp\\new"', "Write a Windows path in single quotes"),
    ],
)
def test_a_mistake_names_its_key_and_its_cure(load, line, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(TEXT + line)


@pytest.mark.parametrize("written", ["1..48", "6..360/6", [12, 24], ["0..144/3", "150..360/6"], [1, "24..120/24", 130]])
def test_leads_are_written_as_they_are_read(written):
    assert format_leads(TypeAdapter(Leads).validate_python(written)) == written


def test_variables_override_the_file_and_keep_its_other_keys(load, monkeypatch):
    monkeypatch.setenv("ADAWEATHER_SERVER__PORT", "9000")
    monkeypatch.setenv("ADAWEATHER_PRODUCTS__PARIS_T2M__TRUTH__DELAY", "12h")
    monkeypatch.setenv("ADAWEATHER_PRODUCTS__PARIS_T2M__CYCLES", "[0, 12]")
    monkeypatch.setenv("ADAWEATHER_PRODUCTS__PARIS_T2M__EXPERTS__IFS__PATH", "/mnt/ifs")
    monkeypatch.setenv("ADAWEATHER_SERVER_PORT", "tcp://service:80")
    settings = load()
    product = settings.products["Paris-t2m"]
    assert (settings.server.port, product.truth.delay, product.cycles) == (9000, timedelta(hours=12), (0, 12))
    assert (product.experts["ifs"].path, product.title) == (("/mnt/ifs",), "Île-de-France")


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("ADAWEATHER_SEVER__PORT", "Did you mean 'server'?"),
        ("ADAWEATHER_SERVER__PROT", "Did you mean 'port'?"),
        ("ADAWEATHER_STORE_DATABASE", "needs two underscores: ADAWEATHER_STORE__DATABASE"),
    ],
)
def test_a_misspelled_variable_is_not_passed_over(load, monkeypatch, variable, message):
    monkeypatch.setenv(variable, "1")
    with pytest.raises(InputError, match=re.escape(message)):
        load()


def test_a_value_that_may_be_a_secret_is_not_repeated(load):
    with pytest.raises(InputError) as caught:
        load(TEXT + '[store]\ndatabase = ["postgresql://me:hunter2@db/weather"]')
    assert "store.database" in str(caught.value)
    assert "hunter2" not in str(caught.value)


def test_a_default_product_is_meant_where_none_is_named(load):
    both = TEXT + TEXT.replace("Paris-t2m", "Lyon")
    assert load(f'default_product = "Lyon"\n{both}').choose_product(None) == "Lyon"
    with pytest.raises(InputError, match=r"'Lyons', which is no product\. Did you mean 'Lyon'"):
        load(f'default_product = "Lyons"\n{both}')


def test_only_the_default_file_may_be_absent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_settings(required=False).products == {}
    for path, required in ((None, True), (tmp_path / "other.toml", False)):
        with pytest.raises(InputError, match="adaweather init"):
            load_settings(path, required=required)
