"""Real `nats-server` processes on loopback: one, or a cluster."""

import shutil
import signal
import socket
import subprocess
import sysconfig

import httpx

from tests.servers import free_port, wait_for


def account_limit(size):
    """Configuration under which a client without credentials may store so much, all copies counted."""
    return (
        f"accounts {{ SENSORFUSE {{ jetstream {{ max_file: {size} }}, users: [{{ user: me }}] }} }}\nno_auth_user: me"
    )


def secured(password):
    """Configuration that lets in only the user `me`."""
    return f"accounts {{ SENSORFUSE {{ jetstream: enabled, users: [{{ user: me, password: '{password}' }}] }} }}"


class Nats:
    """`jetstream` is further settings of that block, and `more` further configuration."""

    def __init__(self, folder, size=1, *, jetstream="", more=""):
        self.folder, self.jetstream, self.more = folder, jetstream, more
        self.ports = [{role: free_port() for role in ("client", "cluster", "monitor")} for _ in range(size)]
        self.processes = {}

    def __enter__(self):
        try:
            for node in range(len(self.ports)):
                self.start(node)
            wait_for(lambda: all(map(self._is_ready, self.processes)))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        for node in list(self.processes):
            self.kill(node)

    @property
    def url(self):
        return ",".join(f"nats://127.0.0.1:{ports['client']}" for ports in self.ports)

    def start(self, node):
        home = self._configure(node)
        program = shutil.which("nats-server", path=sysconfig.get_path("scripts"))
        self.processes[node] = subprocess.Popen([program, "-c", home / "nats.conf", "-l", home / "nats.log"])
        wait_for(lambda: self._is_listening(node))

    def reload(self, more):
        self.more = more
        for node, process in self.processes.items():
            self._configure(node)
            process.send_signal(signal.SIGHUP)

    def kill(self, node):
        process = self.processes.pop(node)
        process.kill()
        process.wait()

    def streams(self):
        """What the first running node says of each stream, by name."""
        accounts = self._ask(min(self.processes), "/jsz?streams=true&config=true").json()["account_details"]
        return {stream["name"]: stream for stream in accounts[0]["stream_detail"]}

    def used(self):
        """The most bytes that any node believes the account to take on disk."""
        reports = (self._ask(node, "/jsz?accounts=true").json() for node in self.processes)
        return max(report["account_details"][0]["storage"] for report in reports)

    def leader(self):
        """The node that leads the log."""
        return int(wait_for(lambda: self.streams()["SENSORFUSE_LOG"]["cluster"].get("leader"))[1:])

    def _configure(self, node):
        ports, home = self.ports[node], self.folder / f"nats{node}"
        home.mkdir(parents=True, exist_ok=True)
        lines = [
            f"server_name: n{node}",
            f"listen: 127.0.0.1:{ports['client']}",
            f"http: 127.0.0.1:{ports['monitor']}",
            f'jetstream {{ store_dir: "{home}", sync_interval: always, {self.jetstream} }}',
            self.more,
        ]
        if len(self.ports) > 1:
            routes = ", ".join(f'"nats://127.0.0.1:{other["cluster"]}"' for other in self.ports)
            lines.append(f"cluster {{ name: test, listen: 127.0.0.1:{ports['cluster']}, routes: [{routes}] }}")
        (home / "nats.conf").write_text("\n".join(lines))
        return home

    def _ask(self, node, path):
        return httpx.get(f"http://127.0.0.1:{self.ports[node]['monitor']}{path}", trust_env=False, timeout=60)

    def _is_ready(self, node):
        return self._ask(node, "/healthz").is_success

    def _is_listening(self, node):
        assert self.processes[node].poll() is None, (self.folder / f"nats{node}" / "nats.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.ports[node]["client"])) == 0
