import re

import promql_parser
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from adaweather.store import feeds
from tests.services import PRODUCT
from tests.shipping.files import ROOT
from tests.workers.engine.weather import Bench, invent
from tests.workers.operations.watching import POINT, client_of, get

(GROUP,) = yaml.safe_load((ROOT / "deploy" / "alerts.yml").read_text())["groups"]
RULES = [rule for rule in GROUP["rules"] if "adaweather_" in rule["expr"]]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """Of a product with two variables and a fault, since some series and labels exist only then."""
    site = Bench.of(tmp_path_factory.mktemp("site"), invent(4))
    with site.editing() as document:
        del (product := document["products"][PRODUCT])["variable"]
        product["variables"] = ["temperature", "humidity"]
    site.run("replay")
    with site.store.database.write() as connection:
        feeds.record_fault(connection, PRODUCT, "arrays", "damaged")
    with client_of(site) as client:
        get(client, "forecast", **POINT)
        families = text_string_to_metric_families(client.get("/metrics").text)
    return [sample for family in families for sample in family.samples]


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_a_rule_selects_series_that_are_served_by_labels_that_they_have(rule, samples):
    nodes = []
    promql_parser.walk(promql_parser.parse(rule["expr"]), pre_visit=nodes.append)
    (selector,) = [node for node in nodes if isinstance(node, promql_parser.VectorSelector)]
    wanted = {matcher.name: matcher.value for matcher in selector.matchers.matchers}
    series = [each for each in samples if each.name == selector.name and wanted.items() <= each.labels.items()]
    assert series
    kept = {label for labels in re.findall(r"by \((.*?)\)", rule["expr"]) for label in labels.split(", ")}
    assert set(re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])) <= kept <= series[0].labels.keys()
