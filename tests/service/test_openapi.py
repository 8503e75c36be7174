import re
import shutil
import subprocess
import sysconfig

import pytest

from tests.servers import Server, environment

# Left out: that all data of the right shape is accepted, since a schema cannot say that lists are equally long, and
# that all other data is refused, since a table's query parameters mean nothing to a JSON batch.
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.fixture(scope="module")
def own_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("openapi")) as server:
        yield server


def test_every_example_works(own_server):
    paths, tried = own_server.get("/openapi.json")["paths"], 0
    for path in ("/v1/sessions", "/v1/sessions/{id}/measurements", "/v1/smooth"):
        for media_type, content in paths[path]["post"]["requestBody"]["content"].items():
            for example in content["examples"].values():
                body = {"json" if "json" in media_type else "content": example["value"]}
                response = own_server.http.post(path.format(id="room"), headers={"Content-Type": media_type}, **body)
                assert response.is_success, response.text
                tried += 1
    assert tried >= 6


def test_the_docs_page_needs_no_other_server(own_server):
    links = re.findall(r'(?:src|href)="([^"]+)"', own_server.http.get("/docs").text)
    assert len(links) >= 2
    assert all(link.startswith("/") and own_server.http.get(link).is_success for link in links)


def test_generated_requests_get_no_5xx_and_answers_as_documented(own_server, tmp_path):
    own_server.post("room", {"a": 1, "b": 2}, time="now")
    program = shutil.which("schemathesis", path=sysconfig.get_path("scripts"))
    options = ["--checks", CHECKS, "--seed", "1", "--max-examples", "30", "--phases", "examples,fuzzing"]
    options += ["--request-timeout", "180", "--suppress-health-check", "all", "--generation-database", "none"]
    line = [program, "run", f"{own_server.url}/openapi.json", *options]
    run = subprocess.run(line, cwd=tmp_path, env=environment(NO_PROXY="*"), capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stdout[-8000:] + run.stderr
    assert int(re.search(r"(\d+) generated", run.stdout)[1]) > 100
    assert '"level": "error"' not in own_server.stderr
