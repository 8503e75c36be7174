"""The real Dockerfile, built with buildah and run as its own user on a read-only root."""

import importlib
import json
import os
import pkgutil
import re
import secrets
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from inspect import isfunction
from pathlib import Path

import httpx
import pytest

import sensorfuse
from sensorfuse import Fuser
from tests.container import materials
from tests.container.materials import ROOT, run
from tests.servers import PATIENCE, free_port, wait_for
from tests.service.support import START, simulated

pytestmark = pytest.mark.container

# What `docker run --read-only --volume DATA:/data` sets up, in a mount namespace that ends with the process.
_ENTER = """
root=$1 data=$2 user=$3 && shift 3
mount --bind "$root" "$root"
mount --bind "$data" "$root/data"
mount -t proc proc "$root/proc"
mount -t tmpfs -o mode=755 tmpfs "$root/dev"
for device in null urandom; do touch "$root/dev/$device" && mount --bind "/dev/$device" "$root/dev/$device"; done
mkdir "$root/dev/shm" && mount -t tmpfs -o size=64m,noexec,nosuid tmpfs "$root/dev/shm"
mount -o remount,bind,ro "$root"
exec chroot --userspec="$user" "$root" env --ignore-environment --chdir=/data "$@"
"""


class Container:
    def __init__(self, root, config, folder):
        self.root, self.config, self.data, self.log = root, config, folder / "data", folder / "output.txt"
        run("cp", "--archive", f"{root}/data", self.data)  # a new volume starts as the image's folder
        self.port, self.token = free_port(), secrets.token_hex(8)

    def line(self, *command):
        """It shares this machine's network, so it listens on loopback."""
        variables = {"SENSORFUSE_HOST": "127.0.0.1", "SENSORFUSE_PORT": self.port, "SENSORFUSE_TOKEN": self.token}
        environment = [*self.config["Env"], "NUMBA_DEBUG_CACHE=1", *(f"{name}={it}" for name, it in variables.items())]
        enter = ["unshare", "--mount", "sh", "-ec", _ENTER, "enter", self.root, self.data, self.config["User"]]
        return [*enter, *environment, *command]

    def is_healthy(self):
        _, *check = self.config["Healthcheck"]["Test"]
        return subprocess.run(self.line(*check), capture_output=True, timeout=PATIENCE).returncode == 0

    @contextmanager
    def serving(self):
        with self.log.open("w") as log:
            line = self.line(*self.config["Entrypoint"], *self.config["Cmd"])
            process = subprocess.Popen(line, stdout=log, stderr=log)
        try:
            wait_for(lambda: process.poll() is not None or "listening" in self.log.read_text())
            assert process.poll() is None, self.log.read_text()
            options = {"headers": {"Authorization": f"Bearer {self.token}"}, "timeout": PATIENCE, "trust_env": False}
            with httpx.Client(base_url=f"http://127.0.0.1:{self.port}", **options) as http:
                yield http
            process.terminate()
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()
            process.wait()


@contextmanager
def in_memory(folder):
    """The build copies some 3 GB of small files, which a disk takes minutes to write and to delete."""
    folder.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=6g,mode=755", "tmpfs", folder)
    try:
        yield folder
    finally:
        run("umount", "--lazy", folder)


@pytest.fixture
def container(program, tmp_path):
    buildah, debootstrap = program("buildah"), program("debootstrap")
    if os.geteuid() or subprocess.run([program("unshare"), "--mount", "true"], capture_output=True).returncode:
        pytest.skip("needs root's rights, to mount and to change user")
    with ThreadPoolExecutor() as pool:
        base, wheels = pool.submit(materials.base_root, debootstrap), pool.submit(materials.wheels)

    def tool(*arguments):
        options = ["--storage-driver=vfs", f"--root={storage}/images", f"--runroot={storage}/run"]
        return run(buildah, *options, *arguments, env=os.environ | {"TMPDIR": str(storage)}).strip()

    with in_memory(tmp_path / "storage") as storage:
        tool("add", scratch := tool("from", "scratch"), base.result(), "/")
        tool("config", "--env", "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", scratch)
        tool("commit", "--rm", scratch, "base")
        arguments = ["BASE=localhost/base", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/wheels"]
        options = ["--isolation=chroot", "--pull-never", "--format=docker", f"--volume={wheels.result()}:/wheels:ro"]
        tool("build", *options, *(f"--build-arg={argument}" for argument in arguments), "--tag=image", ROOT)
        config = json.loads(tool("inspect", "--type=image", "image"))["Docker"]["config"]
        yield Container(tool("mount", tool("from", "--pull-never", "image")), config, tmp_path)


def test_the_image_fuses_readings_without_compiling_and_keeps_them(container):
    assert {"SENSORFUSE_HOST=0.0.0.0", "NUMBA_CPU_NAME=generic"} <= set(container.config["Env"])
    assert list(container.config["Volumes"]) == ["/data"]
    assert run(*container.line("id", "-u")).strip() == "10001"
    assert "Read-only file system" in run(*container.line("sh", "-c", "touch /tmp/file 2>&1 || true"))
    run(*container.line("/opt/sensorfuse/bin/python", "-c", "import aiomqtt, nats"))
    compiled = Path(container.root, "opt/sensorfuse/kernels").rglob("*.nbc")
    assert {re.match(r"(.+)_[0-9a-f]+-", file.name)[1] for file in compiled} == cached_kernels()
    assert not container.is_healthy()

    readings, times = simulated(300), list(range(START, START + 300))
    arma = {"sensors": list(readings), "model": {"kind": "arma", "ar": 1}, "period": 1, "fusion": "matrix"}
    with container.serving() as http:
        assert container.is_healthy()
        assert httpx.get(http.base_url.join("/v1/sessions"), trust_env=False, timeout=PATIENCE).status_code == 401
        assert [http.get(path).status_code for path in ("/", "/docs")] == [200, 200]
        estimates = {}
        for name, spec in (("auto", {}), ("arma", arma)):
            http.post("/v1/sessions", json=spec | {"id": name}).raise_for_status()
            result = http.post(f"/v1/sessions/{name}/measurements", json={"time": times, "readings": readings}).json()
            estimates[name] = result["estimate"]["value"]
    # The image's code is for another processor than this one's.
    assert estimates["auto"] == pytest.approx(Fuser().update(readings, times).estimate["value"], abs=1e-6)
    assert estimates["arma"][-100:] == pytest.approx(estimates["auto"][-100:], abs=0.5)
    assert cache_use(container.log.read_text()) == {"loaded"}

    with container.serving() as http:
        assert http.post("/write?precision=s", content=f"auto,sensor=a value=20 {START + 300}").status_code == 204
        assert [http.get(f"/v1/sessions/{name}").json()["steps"] for name in ("auto", "arma")] == [301, 300]
    assert cache_use(container.log.read_text()) == {"loaded"}


def cache_use(output):
    return set(re.findall(r"\[cache\] data (loaded|saved)", output))


def cached_kernels():
    """Each as `module.function`, so that one which `sensorfuse compile` leaves out is noticed."""
    modules = pkgutil.walk_packages(sensorfuse.__path__, "sensorfuse.")
    members = [member for found in modules for member in vars(importlib.import_module(found.name)).values()]
    functions = [member for member in members if isfunction(member) and hasattr(member, "dispatcher")]
    return {f"{function.__module__.rpartition('.')[2]}.{function.__name__}" for function in functions}
