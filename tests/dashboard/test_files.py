"""How the dashboard's files are served."""

import re
from pathlib import Path


def test_the_page_has_a_strict_policy(server):
    page = server.http.get("/")
    policy = dict(part.split(" ", 1) for part in page.headers["content-security-policy"].split("; "))
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'", "'script'"}


def test_the_client_is_the_published_one(server):
    source = Path(__file__).parents[2] / "clients" / "javascript" / "sensorfuse-client.js"
    assert server.http.get("/static/sensorfuse-client.js").content == source.read_bytes()


def test_an_unchanged_file_is_not_sent_again(server):
    tag = {"If-None-Match": server.http.get("/static/uplot.js").headers["etag"]}
    assert server.http.get("/static/uplot.js", headers=tag).status_code == 304
    assert server.http.get("/static/main.js", headers=tag).status_code == 200


def test_nothing_else_is_served(server):
    for name in ("missing.js", "routes.py", "..%2Froutes.py", "%2e%2e"):
        assert server.http.get(f"/static/{name}").status_code == 404


def test_every_option_of_a_table_has_a_field(server):
    parameters = server.get("/openapi.json")["paths"]["/v1/sessions/{id}/preview"]["post"]["parameters"]
    options = {it["name"] for it in parameters if it["in"] == "query"} - {"backfill", "filename"}
    assert "timezone" in options <= set(re.findall(r' name="(\w+)"', server.http.get("/").text))
