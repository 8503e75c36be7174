"""The fridges of docs/fleet.md, with its config file and its receiver."""

import subprocess
import sys
from pathlib import Path

from tests.servers import PATIENCE, Server, wait_for

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_from_the_first_reading_to_messages_and_a_report(tmp_path):
    def lines():
        return (tmp_path / "told.txt").read_text("utf-8").split("\n")[:-1]

    line = [sys.executable, "-X", "utf8", EXAMPLES / "receiver.py", "0"]
    with (tmp_path / "told.txt").open("w") as out, subprocess.Popen(line, stdout=out) as receiver:
        try:
            variables = {"NOTIFY_URL": wait_for(lines)[0].split()[-1]}
            with Server(tmp_path, "--config", EXAMPLES / "fleet.toml", env=variables) as server:
                subprocess.run([sys.executable, EXAMPLES / "fridges.py", server.url], check=True, timeout=PATIENCE)
                wait_for(lambda: len(lines()) > 3)
                spec = server.get("/v1/sessions/fridge-1")["spec"]
                report = server.get("/v1/report", format="json")["sessions"]
        finally:
            receiver.kill()
    assert list(spec["alarms"]) == ["too warm", "too cold"]
    assert [text.partition(" since")[0] for text in sorted(lines()[1:])] == [
        "Alarm “too warm” in fridge-5: the value has been above 8 °C",
        "In fridge-3, sensor door has been stuck",
        "In fridge-4, sensor top has sent nothing",
    ]
    found = [[finding["name"] for finding in session["attention"]] for session in report]
    assert found == [[], ["too warm"], ["door"], ["top"], ["too warm"], []]
