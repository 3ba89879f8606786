"""The page's own tables and arithmetic, run in the browser."""

from itertools import combinations

import numpy as np
import pytest

from adaweather import units
from adaweather.variable import Variable

pytestmark = pytest.mark.long

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
SIGHTS = {
    "usual": np.eye(3),
    "protanopia": [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    "deuteranopia": [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.01182, 0.04294, 0.968881]],
    "tritanopia": [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.3039]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


@pytest.fixture(scope="module")
def run(browser, farm):
    """Calls a function of a module and an argument."""
    page = browser.new_page()
    page.goto(f"{farm.address}/healthz")
    yield lambda module, function, argument=None: page.evaluate(
        f"async (argument) => ({function})(await import('/dashboard/{module}.js'), argument)", argument
    )
    page.close()


def cielab(colours, sight):
    shares = np.array([list(bytes.fromhex(colour[1:])) for colour in colours]) / 255
    linear = np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
    xyz = (linear @ np.transpose(SIGHTS[sight])).clip(0, 1) @ TO_XYZ.T / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("sight", SIGHTS)
def test_map_ramps_darken_steadily_and_their_ends_differ(run, sight):
    for name, ramp in run("charts/colours", "({ RAMPS }) => RAMPS").items():
        colours = cielab(ramp, sight)
        lightness, peak = colours[:, 0], colours[:, 0].argmax()
        assert peak in (0, len(ramp) // 2), name
        assert (np.diff(lightness[: peak + 1]) > 4).all(), name
        assert (np.diff(lightness[peak:]) < -4).all(), name
        assert np.linalg.norm(colours[0] - colours[-1]) > 25, name


@pytest.mark.parametrize("sight", SIGHTS)
def test_eight_experts_and_four_more_components_can_be_told_apart(run, sight):
    names = [*"abcdefghxyz", "unet"]
    product = {"sources": [{"name": name, "role": "expert"} for name in names[:8]]}
    choose = "({ colourOf }, [names, product]) => names.map((name) => colourOf(name, product, names))"
    colours = run("charts/colours", choose, [names, product])
    for (one, here), (other, there) in combinations(zip(colours, cielab(colours, sight), strict=True), 2):
        assert np.linalg.norm(here - there) > 10, (one, other)


def test_a_network_is_not_taken_for_the_best_raw_expert(run):
    rows = [
        {"place_id": "Diu", "kind": "blend", "method": "adaptive", "crps": 1},
        {"place_id": "Diu", "kind": "expert", "method": "unet", "crps": 1, "blend_crps": 1},
        {"place_id": "Diu", "kind": "expert", "method": "ifs", "crps": 2, "blend_crps": 1},
        {"place_id": "Diu", "kind": "expert", "method": "late", "crps": 4, "blend_crps": 3},
    ]
    product = {"sources": [{"name": name, "role": "expert"} for name in ("ifs", "late")]}
    (place,) = run("panels/scores", "({ byPlace }, given) => byPlace(...given)", [rows, product])
    assert (place["rival"]["method"], place["gain"]) == ("late", 0.25)


def listed(name, **table):
    """A variable as /v1/products lists it, as far as units go."""
    variable = Variable(name=name, **table)
    offered = units.convertible(variable.units)
    conversions = {
        unit: {
            "scale": units.convert(1.0, variable.units, unit, difference=True),
            "offset": units.convert(0.0, variable.units, unit),
        }
        for unit in offered
    }
    return variable.model_dump(mode="json") | {"offered_units": offered, "conversions": conversions}


def test_thresholds_convert_as_the_api_does(run):
    pairs = [(source, target) for source in units.UNITS for target in units.convertible(source)]
    cases = [(listed("any", units=units.lookup(source).base), source, target) for source, target in pairs]
    convert = """({ Units }, cases) => cases.map(([variable, source, target]) =>
        [new Units(variable, source).convert(37, new Units(variable, target)), new Units(variable, target).digits])"""
    for pair, (value, digits) in zip(pairs, run("units", convert, cases), strict=True):
        assert value == pytest.approx(units.convert(37.0, *pair), abs=10.0 ** -(digits + 1)), pair


@pytest.mark.parametrize(
    ("variable", "digits"),
    [
        (listed("temperature"), {"K": 1, "degC": 1, "degF": 1}),
        (listed("precipitation"), {"mm": 1, "cm": 2, "in": 2}),
        (listed("wind_speed"), {"m/s": 1, "km/h": 1, "kt": 1, "mph": 1}),
        (listed("pressure"), {"hPa": 1, "kPa": 2, "inHg": 2, "mmHg": 1}),
        (listed("humidity", units="1"), {"%": 0, "1": 2}),
        (listed("irradiance"), {"W m-2": 0}),
        (listed("waves", units="m"), {"m": 2, "ft": 2}),
        (listed("visibility", units="km", likely_error=5), {"km": 0, "mi": 0}),
        (listed("power", units="MW", minimum=0, maximum=20), {"MW": 1}),
        (listed("load", minimum=0, maximum=1), {"1": 2}),
    ],
    ids=lambda value: value.get("name", "digits"),
)
def test_the_menu_offers_the_units_that_suit_and_each_has_its_digits(run, variable, digits):
    menu = """({ Units, suitedUnits }, variable) =>
        Object.fromEntries(suitedUnits(variable).map((name) => [name, new Units(variable, name).digits]))"""
    assert run("units", menu, variable) == digits


@pytest.mark.parametrize(
    ("low", "high", "text"), [(18000, 24000, "24000"), (1.5, 1.9, "1.90"), (8e-6, 8e-6, "0.00000800"), (0, 0, "0.00")]
)
def test_without_a_likely_error_the_forecast_tells_the_digits(run, low, high, text):
    write = "({ Units }, [variable, range]) => new Units(variable, 'm').sizedBy([range]).value(range.high)"
    assert run("units", write, [listed("any", units="m"), {"low": low, "high": high}]) == text


def test_numbers_show_no_negative_zero_and_no_certainty(run):
    written = run("units", "({ fixed, chance }) => [fixed(-0.04, 1), fixed(-0.06, 1), ...[0, 0.5, 1].map(chance)]")
    assert written == ["0.0", "\N{MINUS SIGN}0.1", "<1%", "50%", ">99%"]


@pytest.mark.parametrize(
    ("blend", "cases", "sentence"),
    [
        (1.5, 40, "Over 20 days here, the blend's forecasts of wind have had 25% less error than the best single"),
        (2.2, 40, "have not beaten the best single model, b: they have had 10% more error."),
        (1.999, 40, "have not beaten the best single model, b: they have had about the same error."),
        (1.5, 2, "25% less error than the best single model, b, though so few days prove little."),
        (1.5, 0, "No forecast of wind has met its observation here yet"),
    ],
)
def test_the_verdict_is_against_the_one_model_that_is_best_over_all_leads(run, blend, cases, sentence):
    """Model a wins the first lead, and there are two runs a day."""
    errors = {"a": (1, 5), "b": (2, 2), "unet": (1, 1)}
    rows = [
        {"kind": "expert", "method": name, "cases": cases, "crps": crps, "blend_crps": blend}
        for name, by_lead in errors.items()
        for crps in by_lead
    ]
    product = {"cycles": [0, 12], "sources": [{"name": name, "role": "expert"} for name in "ab"]}
    write = "({ verdict }, given) => verdict(...given).map((part) => part.textContent ?? part).join('')"
    assert sentence in run("panels/scores", write, [rows, {"product": product, "variable": {"title": "Wind"}}])
