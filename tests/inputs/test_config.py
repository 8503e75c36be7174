"""A config file that cannot work stops the start, and says where and why."""

import pytest

from sensorfuse import SensorfuseError
from sensorfuse_app.inputs.config import load
from sensorfuse_app.settings import Settings
from tests.servers import command

MQTT = '[mqtt]\nurl = "mqtt://127.0.0.1"\n'
TLS = MQTT.replace("mqtt:", "mqtts:")
RULE = MQTT + '[[mqtt.rules]]\nsession = "s"\n'


def loaded(folder, text, **settings):
    (folder / "c.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load(Settings(config=folder / "c.toml", **settings))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[mqtt", "is not valid TOML"),
        ("a = '°'".encode("latin-1"), "is not UTF-8"),
        ("[mqt]", "unknown key 'mqt'; did you mean 'mqtt'?"),
        ("[mqtt]", "mqtt.url: is required"),
        ('[mqtt]\nurl = "localhost:1883"', "mqtt.url: must be mqtt://HOST"),
        ('[mqtt]\nurl = "mqtt://me:hunter2@127.0.0.1"', "mqtt.url: must not hold credentials"),
        (MQTT + 'password = "hunter2"', "mqtt: password needs a username"),
        (MQTT + 'username = "${SENSORFUSE_UNSET}"', "mqtt.username: the environment variable SENSORFUSE_UNSET is not"),
        (MQTT + 'discovery = "yes"', "mqtt.discovery: must be true or false"),
        (MQTT + "discovery = true\npublish = []", "mqtt: discovery has nothing to announce"),
        (MQTT + 'prefix = "a/#"', "mqtt.prefix: must be the start of a topic"),
        (MQTT + 'share = "a/b"', "mqtt.share: must be a name"),
        (MQTT + 'ca = "c.toml"', "start url with mqtts://"),
        (TLS + 'ca = "none.pem"', "mqtt.ca: cannot read"),
        (TLS + 'ca = "c.toml"', "mqtt: ca cannot be used"),
        (TLS + 'certificate = "c.toml"', "mqtt: certificate and key cannot be used"),
        (MQTT + '[mqtt.rules]\ntopic = "a"', "mqtt.rules: must be a list; each rule starts with a heading in double"),
        (RULE, "mqtt.rules[1].topic: is required"),
        (RULE + 'topic = "a/#/b"', "mqtt.rules[1].topic: must be a topic in which + and # stand alone"),
        (RULE + 'topic = "a/{b"', "mqtt.rules[1].topic: must be a text in which braces"),
        (RULE + 'topic = "sensorfuse/#"', "lies under prefix"),
        (RULE + 'topic = "a/{name}"\nsensor = "{nam}"', "sensor uses {nam}, which neither topic nor fields gives; did"),
        (RULE + 'topic = "a"\ndurable = true', "mqtt.rules[1]: durable needs time"),
        (RULE + 'topic = "a"\ntime = "T"\ntimezone = "Mars"', "mqtt.rules[1].timezone: 'Mars' is no time zone"),
        (
            "[[influx.rules]]\n[[influx.rules]]\nfield = 1",
            "influx.rules[2]: unknown key 'field'; did you mean 'fields'",
        ),
        ("[[influx.rules]]\nsession = 1", "influx.rules[1].session: must be a text"),
        ('[[influx.rules]]\nsession = "living room"', "influx.rules[1].session: must be up to 128 letters"),
        ('[[influx.rules]]\ncovariate = "rh"\nsensor = "a"', "influx.rules[1]: a covariate has no sensor"),
        ('[[influx.rules]]\nstd = "{field}"', "influx.rules[1]: std must name another field"),
        (RULE + 'topic = "a"\ncovariate = "{name}"', "covariate uses {name}, which neither"),
        ("[sessions.a]\nlatenes = 5", "sessions.a: spec: unknown field 'latenes'; did you mean 'lateness'?"),
        ("[sessions.a]\nlateness = 1e12", "--max-lateness"),
        ('[sessions.a]\nmodel = { kind = "arma" }', "sessions.a: period:"),
    ],
)
def test_mistakes(tmp_path, text, message):
    with pytest.raises(SensorfuseError) as error:
        loaded(tmp_path, text)
    assert message in str(error.value)
    assert "hunter2" not in str(error.value)


def test_secrets_come_from_the_environment_and_specs_from_the_first_table_that_fits(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "${p}@ss")
    tables = '\ufeff[sessions.a1]\nlateness = 1\n[sessions."a*"]\nlateness = 2\n'
    config = loaded(tmp_path, tables + TLS + 'username = "me"\npassword = "${SECRET}"')
    assert (config.mqtt.url, config.mqtt.password) == (("127.0.0.1", 8883, True), "${p}@ss")
    assert (config.spec("a1").lateness, config.spec("a2").lateness, config.spec("b")) == (1, 2, None)


def test_a_replica_with_a_durable_rule_needs_a_name(tmp_path):
    with pytest.raises(SensorfuseError, match="needs a lasting client_id"):
        loaded(tmp_path, RULE + 'topic = "a"\ntime = "T"\ndurable = true', store="nats://127.0.0.1")


def test_the_server_does_not_start_without_its_file(tmp_path):
    done = command("serve", "--port", 0, "--data", tmp_path, "--config", tmp_path / "none.toml")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("sensorfuse: --config: cannot read")
