import pytest

"""What the page and its scripts are served with."""


@pytest.mark.long
def test_the_policy_allows_no_other_host_no_inline_script_and_no_markup_from_strings(farm):
    policy = dict(rule.split(" ", 1) for rule in farm.get("/").headers["content-security-policy"].split("; "))
    assert policy.pop("default-src") == "'none'"
    assert policy.pop("require-trusted-types-for") == "'script'"
    assert set(policy.values()) == {"'none'", "'self'"}


def test_scripts_are_revalidated_so_that_an_upgrade_is_whole(farm):
    script = farm.get("/dashboard/main.js")
    assert script.headers["cache-control"] == "no-cache"
    assert farm.get("/dashboard/main.js", headers={"If-None-Match": script.headers["etag"]}).status_code == 304
