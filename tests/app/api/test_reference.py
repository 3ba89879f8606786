"""The OpenAPI description is true, and its page works offline and behind a proxy."""

import pytest
import schemathesis
from hypothesis import HealthCheck, settings
from openapi_spec_validator import validate
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.app.api.serving import api, bearer
from tests.browser import chromium
from tests.services import Site

CHECKS = (
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
)


@pytest.fixture(scope="module")
def served_schema(tmp_path_factory):
    """Of a site of its own, since the uploads change it."""
    site = Site.simulated(tmp_path_factory.mktemp("fuzzed"), days=3, start=None)
    key = bearer(site)
    with api(site) as client:
        schema = schemathesis.openapi.from_url(f"{client.address}/openapi.json")
        schema.config.update(headers=key)
        yield schema


schema = schemathesis.pytest.from_fixture("served_schema")


@schema.parametrize()
@settings(max_examples=15, suppress_health_check=list(HealthCheck))
def test_no_generated_request_gets_a_5xx_or_an_undescribed_answer(case):
    case.call_and_validate(checks=CHECKS)


def test_the_description_is_valid_openapi(india):
    validate(india.read("/openapi.json"))


@pytest.mark.parametrize(
    ("server_settings", "headers", "path"),
    [
        ({"root_path": "/weather"}, {}, "/edr"),
        ({"root_path": "/weather/"}, {}, "/weather/edr"),
        ({}, {"X-Forwarded-Prefix": "/weather"}, "/edr"),
    ],
)
def test_links_carry_the_prefix_whether_or_not_the_proxy_strips_it(india_site, server_settings, headers, path):
    with api(india_site, **server_settings) as client:
        response = client.get(path, headers=headers)
        assert response.json()["links"][0]["href"] == f"{client.address}/weather/edr"
        assert ("X-Forwarded-Prefix" in response.headers["vary"]) == bool(headers)
        assert client.get(path.replace("edr", "docs/assets/swagger-ui.css"), headers=headers).is_success


def test_a_prefix_that_is_no_plain_path_is_ignored(india):
    response = india.get("/edr", headers={"X-Forwarded-Prefix": "//other.example"})
    assert response.json()["links"][0]["href"] == f"{india.address}/edr"


def test_the_page_works_offline_behind_a_proxy_that_tells_nothing(rockies_site):
    strays = []
    with api(rockies_site) as client, chromium() as browser:
        public, page = f"{client.address}/weather/", browser.new_page()

        def proxy(route):
            if route.request.url.startswith(public):
                response = client.get(route.request.url.removeprefix(public))
                route.fulfill(
                    status=response.status_code, body=response.content, content_type=response.headers["content-type"]
                )
            else:
                strays.append(route.request.url)
                route.abort()

        page.route("**/*", proxy)
        page.set_default_timeout(120_000)
        page.goto(f"{public}docs#/Catalogue/list_places")
        page.get_by_role("button", name="Execute").click()
        assert "Denver" in page.locator(".live-responses-table .microlight").first.inner_text()
    assert strays == []
