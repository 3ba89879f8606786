"""The OpenAPI description is valid, and its page works offline and behind a proxy."""

import pytest
from openapi_spec_validator import validate

from tests.app.api.serving import api
from tests.browser import chromium


@pytest.mark.long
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


@pytest.mark.long
def test_the_page_works_offline_behind_a_proxy_that_tells_nothing(started_site):
    strays = []
    with api(started_site) as client, chromium() as browser:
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
        assert "Diu" in page.locator(".live-responses-table .microlight").first.inner_text()
    assert strays == []
