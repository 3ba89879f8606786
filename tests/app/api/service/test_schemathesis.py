"""Requests generated from the OpenAPI description get no 5xx, and no answer that it does not describe."""

from urllib.parse import quote

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.app.api.serving import api, bearer
from tests.services import PRODUCT, Site

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
# Chance alone would never name a real place or run, and so never get past a 404.
GOOD = {
    "collection": PRODUCT,
    "instance": "2024-01-02T00:00:00Z",
    "location": "Delhi",
    "place": "Delhi",
    "expert": "sim_heron",
    "thresholds": "290",
    "below": "290",
    "include": "experts,observations",
    "bbox": "70,20,80,30",
}
COORDS = {"position": "POINT(77 28)", "area": "POLYGON((70 20, 80 20, 80 30, 70 20))"}


def make_nearly_good(case, kept, job):
    """A request that would succeed, but for the one generated parameter that is kept."""
    good = GOOD | {"id": job, "coords": COORDS.get(case.path.rpartition("/")[2])}
    generated = sorted((case.query or {}).items())
    case.path_parameters = {each.name: good[each.name] for each in case.operation.path_parameters}
    case.query = {each.name: good[each.name] for each in case.operation.query if each.name in good}
    case.query |= dict(generated[kept : kept + 1])
    if case.method == "POST":
        case.body = b"file" if "ingest" in case.path else {"points": [{"place": "Delhi"}]}
        case.media_type = case.operation.body[0].media_type


def fuzz(operation, key, job):
    """The statuses that were seen."""
    statuses = set()

    def ask(case):
        statuses.add(case.call_and_validate(checks=CHECKS, headers=key).status_code)

    modes = schemathesis.GenerationMode if [*operation.iter_parameters(), *operation.body] else []
    cases = st.one_of([operation.as_strategy(), *(operation.as_strategy(generation_mode=mode) for mode in modes)])

    @settings(max_examples=8, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
    # uvicorn itself refuses an address of over 64 KiB.
    @given(cases.filter(lambda case: len(quote(str(case.query))) < 60_000), st.integers(0, 5))
    def check(case, kept):
        ask(case)
        make_nearly_good(case, kept, job)
        ask(case)

    check()
    return statuses


@pytest.mark.long
def test_every_operation_keeps_to_its_description(tmp_path):
    site = Site.simulated(tmp_path, days=3)
    key = bearer(site)
    with api(site) as client:
        job = client.post("/v1/ingest/truth", content=b"file", headers=key).json()["id"]
        schema = schemathesis.openapi.from_url(f"{client.address}/openapi.json")
        operations = [result.ok() for result in schema.get_all_operations()]
        seen = {operation.label: fuzz(operation, key, job) for operation in operations}
    assert len(seen) > 30
    assert [label for label, statuses in seen.items() if not statuses & {200, 202}] == []
