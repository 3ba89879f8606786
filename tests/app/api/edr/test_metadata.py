"""What the MetOcean profile of EDR asks of a service's descriptions."""

import json

from edr_pydantic.capabilities import ConformanceModel, LandingPageModel
from edr_pydantic.collections import Collection, Collections, Instances
from openapi_spec_validator import validate
from owslib.ogcapi.edr import EnvironmentalDataRetrieval

from tests.services import PRODUCT

COLLECTION = f"/edr/collections/{PRODUCT}"


def test_owslib_finds_its_way_from_the_landing_page(india):
    client = EnvironmentalDataRetrieval(f"{india.address}/edr")
    assert client.data() == [PRODUCT]
    conformance = ConformanceModel.model_validate(client.conformance())
    assert "http://www.opengis.net/spec/ogcapi-edr-1/1.1/conf/covjson" in conformance.conformsTo
    assert Collections.model_validate_json(json.dumps(client.collections())).collections[0].id == PRODUCT
    definition = client.api()
    assert "/collections/{collection}/position" in definition["paths"]
    validate(definition)


def test_the_landing_page_links_openapi_3_1_and_its_documentation(india):
    links = LandingPageModel.model_validate(india.read("/edr")).links
    pages = {link.rel: india.get(link.href).raise_for_status() for link in reversed(links)}
    assert pages.keys() == {"self", "service-desc", "service-doc", "conformance", "data"}
    assert pages["service-desc"].json()["openapi"].startswith("3.1")
    assert pages["service-doc"].headers["content-type"].startswith("text/html")


def test_a_collection_speaks_the_profiles_vocabulary(india):
    collection = Collection.model_validate_json(india.get(COLLECTION).text)
    assert (collection.extent.spatial.crs, collection.extent.temporal.trs) == ("OGC:CRS84", "Gregorian")
    assert collection.extent.spatial.bbox == [[68, 6, 98, 38]]
    assert len(collection.extent.temporal.values) == 6
    assert collection.description.startswith("Simulated")
    (licence,) = (link.href for link in collection.links if link.rel == "license")
    assert "licence" in india.get(licence).text
    parameters = collection.parameter_names.root.values()
    assert {each.unit.symbol.type for each in parameters} == {"https://qudt.org/vocab/unit/K"}
    assert {each.observedProperty.id for each in parameters} == {
        "https://vocab.nerc.ac.uk/standard_name/air_temperature"
    }
    assert max(len(text) for text in (collection.title, *(each.label for each in parameters))) <= 50
    assert [each.quantile for each in parameters if each.statistic == "quantile"][3:6] == [0.25, 0.5, 0.75]


def test_instances_are_paged_and_their_links_work(india):
    found, address = [], f"{COLLECTION}/instances?limit=3"
    while address:
        page = Instances.model_validate_json(india.get(address).text)
        found += page.instances
        address = next((link.href for link in page.links if link.rel == "next"), None)
    assert [each.id for each in found] == [f"2024-01-0{day}T00:00:00Z" for day in range(8, 0, -1)]
    assert Collection.model_validate_json(india.get(found[5].links[0].href).text).id == found[5].id
    coverage = india.read(found[5].data_queries.position.link.href, coords="POINT(77 28)")
    assert coverage["domain"]["axes"]["t"]["values"] == found[5].extent.temporal.values
