"""Messages from a real server to real receivers."""

import re
import socket
import time

import pytest

from sensorfuse_app.cli import main
from tests.health.receivers import Webhook, mailbox
from tests.health.scenes import START, cut, troubled
from tests.inputs.support import configured
from tests.servers import wait_for
from tests.service.support import metric
from tests.stores.nats_servers import Nats

WARM = {"alarms": {"too warm": {"above": 8}}, "guard": False, "sensors": {"a": {"noise": 1e-6}}}


@pytest.fixture
def hook():
    with Webhook() as running:
        yield running


def rule(url, more=""):
    return f'[[notify]]\nurl = "{url}"\n{more}\n'


def create(server, session, spec=WARM):
    server.http.post("/v1/sessions", json=spec | {"id": session}).raise_for_status()


def test_a_trouble_is_told_by_webhook_and_by_mail_and_old_data_is_not(tmp_path, hook):
    with mailbox() as (address, mails):
        config = rule(hook.url + "/${SECRET}", 'headers = { Authorization = "Bearer ${SECRET}" }')
        config += rule(address, 'sessions = "fridge-*"\nkinds = ["alarm"]')
        with configured(tmp_path, config, "--log-level", "debug", env={"SECRET": "hunter2"}) as server:
            readings, times = troubled()
            create(server, "old", {"alarms": WARM["alarms"]})
            for rows in (slice(0, 420), slice(420, None)):
                server.post("old", cut(readings, rows), time=times[rows].tolist())
            server.post("old", {"c": 4}, time=START + 60 * 260, backfill=True)

            name = "<b>warm</b>\r\nBcc: x@example.org"
            create(server, "fridge-1", WARM | {"alarms": {name: {"above": 8}}, "channels": {"value": {"unit": "°C"}}})
            server.post("fridge-1", {"a": 12}, time="now")
            hook.told("fridge-1", 1)
            assert 'kind="alarm",name="<b>warm' in server.http.get("/metrics").text
            server.post("fridge-1", {"a": 4}, time="now")
            begin, end = hook.told("fridge-1", 2)
            assert (begin["event"], end["event"], begin["episodes"][0]["id"]) == (
                "begin",
                "end",
                end["episodes"][0]["id"],
            )
            assert "in fridge-1: the value has been above 8 °C since 20" in begin["text"]
            assert 'session="fridge-1"' not in server.http.get("/metrics").text

            create(server, "hall", {"sensors": {name: {"timeout": 0.2} for name in "abc"}})
            server.post("hall", {"a": 1, "b": 1, "c": 1}, time="now")
            assert hook.told("hall", 1)[0]["title"] == "hall: sensors a, b and c are silent"

            wait_for(lambda: len(mails) == 2)
            assert [mail["Subject"] for mail in mails] == [begin["title"], end["title"]]
            assert (mails[0]["Bcc"], mails[0]["To"]) == (None, "me@example.org")
            body = mails[0].get_body()
            assert body.get_content_type() == "text/plain"
            assert re.fullmatch(rf"{re.escape(begin['text'])}\s+Message \w{{20}}\s*", body.get_content())
            path, headers, _ = hook.attempts[0]
            assert (path, headers["Authorization"], headers["Idempotency-Key"]) == (
                "/hunter2",
                "Bearer hunter2",
                begin["id"],
            )
            assert [message["session"] for message in hook.taken] == ["fridge-1", "fridge-1", "hall"]
    assert "hunter2" not in server.stderr
    assert not any(b"hunter2" in path.read_bytes() for path in server.data.iterdir())


def test_messages_outlast_a_receiver_that_fails_or_hangs_and_a_kill(tmp_path, hook):
    hook.status = 500
    with Webhook() as stuck, configured(tmp_path, rule(stuck.url) + rule(f"{hook.url}/hunter2")) as server:
        stuck.status = None
        create(server, "s")
        server.post("s", {"a": 12})
        wait_for(lambda: len(hook.attempts) >= 2 and stuck.attempts)
        assert metric(server, 'sensorfuse_notifications_total{outcome="failed",rule="2"}')
        server.post("s", {"a": 4})
        server.post("s", {"a": 12})
        server.kill()
        hook.status = 200
        server.start()
        assert [message["event"] for message in hook.told("s", 3)] == ["begin", "end", "begin"]
        assert hook.taken[0] == hook.attempts[0][2]
        assert ("answered 500" in server.stderr, "hunter2" in server.stderr) == (True, False)


def test_one_replica_tells_and_another_takes_over(tmp_path, hook):
    with (
        Nats(tmp_path) as nats,
        configured(tmp_path / "one", rule(hook.url), "--store", nats.url) as one,
        configured(tmp_path / "two", rule(hook.url), "--store", nats.url) as two,
    ):
        create(one, "a.b")
        two.post("a.b", {"a": 12})
        one.post("a.b", {"a": 13})
        hook.told("a.b", 1)
        hook.status = 503
        two.post("a.b", {"a": 4})
        wait_for(lambda: len(hook.attempts) > 1)
        telling, other = (one, two) if "a message was delivered" in one.stderr else (two, one)
        telling.kill()
        hook.status = 204
        assert [message["event"] for message in hook.told("a.b", 2)] == ["begin", "end"]
        wait_for(lambda: "a message was delivered" in other.stderr)


def test_an_imported_session_that_times_out_is_not_told(tmp_path, hook):
    with configured(tmp_path / "old", "") as old:
        old.post("moved", {"a": 1}, time=time.time())
        assert not main(["export", str(tmp_path / "all"), "--data", str(old.data)])
    assert not main(["import", str(tmp_path / "all"), "--data", str(tmp_path / "data")])
    with configured(tmp_path, rule(hook.url), "--quiet-after", "0.1") as server:
        server.http.patch("/v1/sessions/moved", json={"lateness": 5})
        wait_for(lambda: server.get("/v1/sessions/moved")["troubles"])
        server.post("own", {"a": 1}, time="now")
        hook.told("own", 1)
        assert [message["session"] for message in hook.taken] == ["own"]


def test_the_trial_says_which_rules_work(tmp_path, hook, capsys):
    with mailbox() as (address, mails), socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{deaf.getsockname()[1]}"
        rules = [
            hook.url.replace("//", "//me:p%40ss@"),
            address,
            f"http://{closed}/hunter2",
            f"json://me:hunter2@{closed}",
        ]
        (config := tmp_path / "config.toml").write_text("".join(map(rule, rules)))
        assert main(["notify", "--test", "--config", str(config)]) == 1
    out, error = capsys.readouterr()
    assert hook.attempts[0][1]["Authorization"] == "Basic bWU6cEBzcw=="
    assert "(ConnectionRefusedError)" in error
    assert out == "Rule 1: delivered.\nRule 2: delivered.\n"
    assert [line[:21] for line in error.splitlines()] == ["Rule 3: not delivered", "Rule 4: not delivered"]
    assert (hook.taken[0]["event"], mails[0]["Subject"], "hunter2" in error) == ("test", "sensorfuse: a trial", False)


def test_a_redirect_is_not_a_delivery(tmp_path, hook, capsys):
    hook.status = 302
    (config := tmp_path / "config.toml").write_text(rule(hook.url))
    assert main(["notify", "--test", "--config", str(config)]) == 1
    assert "answered 302" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "there is no [[notify]] rule"),
        (rule("hunter2"), "notify[1].url: must be a webhook's"),
        (rule("https:///hunter2"), "notify[1].url: is no valid web address"),
        (rule("nothing://hunter2"), "is not a URL that Apprise takes"),
        (rule("HOOK", 'for = "soon"'), "notify[1].for: use seconds"),
        (rule("HOOK", 'kinds = "change"'), "notify[1].kinds[1]"),
        (rule("HOOK", 'headers = { A = "hunter2\\n" }'), "plain ASCII"),
    ],
)
def test_a_wrong_rule_is_named_without_its_secret(tmp_path, hook, capsys, text, cause):
    (config := tmp_path / "config.toml").write_text(text.replace("HOOK", hook.url))
    assert main(["notify", "--test", "--config", str(config)]) == 1
    error = capsys.readouterr().err
    assert (cause in error, "hunter2" in error) == (True, False), error
