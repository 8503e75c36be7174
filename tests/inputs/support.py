"""A real Mosquitto on loopback, a device's view of it, and ways to see what a server took."""

import getpass
import json
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as paho

from tests.servers import PATIENCE, Server, free_port, wait_for
from tests.service.support import metric, whole_log

EXAMPLE = Path(__file__).parents[2] / "examples" / "sensorfuse.toml"
STATUS = "sensorfuse/status"


class Broker:
    """Anyone may use `port`. `more` is further configuration, such as another listener."""

    def __init__(self, program, folder, more=""):
        self.port, self.process = free_port(), None
        self._line, self._log = [program, "-c", folder / "mosquitto.conf"], folder / "mosquitto.log"
        # As root it would change to a user who cannot read the test's files.
        general = f"user {getpass.getuser()}\nper_listener_settings true\nmax_queued_messages 10000"
        self._line[-1].write_text(f"{general}\nlistener {self.port} 127.0.0.1\nallow_anonymous true\n{more}\n")

    def __enter__(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(self._line, stdout=log, stderr=log)
        wait_for(self._is_listening)
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()

    @property
    def url(self):
        return f"mqtt://127.0.0.1:{self.port}"

    @property
    def log(self):
        return self._log.read_text()

    @contextmanager
    def device(self, *topics):
        device = Device(self.port)
        try:
            device.listen(*topics)
            yield device
        finally:
            device.client.disconnect()
            device.client.loop_stop()

    def _is_listening(self):
        assert self.process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Device:
    def __init__(self, port):
        self.heard = heard = []
        self._subscribed = subscribed = []
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda client, data, message: heard.append((message.topic, message.payload))
        self.client.on_subscribe = lambda client, data, number, *rest: subscribed.append(number)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()

    def listen(self, *topics):
        numbers = {self.client.subscribe(topic)[1] for topic in topics}
        wait_for(lambda: numbers <= set(self._subscribed))

    def send(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE)

    def on(self, topic):
        return [payload for name, payload in self.heard if name == topic]

    def last(self, topic):
        return json.loads((self.on(topic) or ["{}"])[-1])


def entities(device, platforms=("sensor", "device_tracker")):
    roots = tuple(f"homeassistant/{platform}/" for platform in platforms)
    return [json.loads(payload) for topic, payload in device.heard if topic.startswith(roots) and payload]


def configured(folder, text, *flags, env=None):
    folder.mkdir(exist_ok=True)
    (folder / "config.toml").write_text(text)
    return Server(folder, "--config", folder / "config.toml", *flags, env=env)


def connected(server):
    wait_for(lambda: metric(server, "sensorfuse_mqtt_connected"))


def counted(server, what, source, outcome):
    return metric(server, f'sensorfuse_input_{what}_total{{input="{source}",outcome="{outcome}"}}') or 0


def logged(server, session):
    """Every reading in the session's log, as (sensor, channel, time, value)."""
    if server.http.get(f"/v1/sessions/{session}").status_code == 404:
        return []
    return [
        (sensor, channel, time, value)
        for batch in (frame["batch"] for frame in whole_log(server, session) if "batch" in frame)
        for row, time in enumerate(batch["time"])
        for sensor, channels in batch["readings"].items()
        for channel, values in channels.items()
        if (value := values[row]) is not None
    ]


def values(server, session, at_least=0):
    """The same without times, once there are so many."""
    wait_for(lambda: len(logged(server, session)) >= at_least)
    return [(sensor, channel, value) for sensor, channel, _, value in logged(server, session)]


@contextmanager
def full_disk(server, room=0):
    import resource

    size = (server.data / "sensorfuse.db-wal").stat().st_size + room
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    yield
    if server.process.poll() is None:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
