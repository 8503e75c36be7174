"""A first call and a read-only installation, with kernels that compile in a moment."""

import os
import subprocess
import sys

import pytest

from tests.servers import PATIENCE, environment

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's terminals and permissions")

KERNELS = """
from sensorfuse.compiled import entry

@entry
def double(value):
    return 2 * value

@entry
def halve(value):
    return double(value) / 4
"""
CALLS = """
from probe.kernels import double, halve
assert halve(double(3.0)) == 3.0
print(*("loaded" if it.dispatcher.stats.cache_hits else "compiled" for it in (double, halve)))
"""


@pytest.fixture
def call(tmp_path):
    """Calls both kernels in a new process, which even as root heeds permissions. Returns where each came from."""
    for name in ("probe", "home", "temporary"):
        (tmp_path / name).mkdir()
    (tmp_path / "probe" / "kernels.py").write_text(KERNELS)
    usual = environment(NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path / "temporary"))
    line = [*["setpriv", "--bounding-set=-dac_override"] * (os.getuid() == 0), sys.executable, "-c", CALLS]

    def run(stderr=subprocess.PIPE, **variables):
        options = {"stdout": subprocess.PIPE, "stderr": stderr, "text": True, "timeout": PATIENCE}
        done = subprocess.run(line, cwd=tmp_path, env=usual | variables, **options)
        assert (done.returncode, done.stderr or "") == (0, "")
        return done.stdout.strip()

    return run


def lock(folder):
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o555)


def test_a_terminal_is_told_once_why_a_call_waits(call):
    screen, terminal = os.openpty()
    assert [call(terminal), call(terminal)] == ["compiled compiled", "loaded loaded"]
    os.write(terminal, b"end\n")
    with os.fdopen(screen) as lines:
        told = [line for line in iter(lines.readline, "end\n") if line.strip()]
    os.close(terminal)
    assert len(told) == 1
    assert told[0].startswith("sensorfuse: compiling")


def test_a_read_only_installation_uses_its_kernels(call, tmp_path):
    assert call() == "compiled compiled"
    lock(tmp_path / "probe")
    assert call() == "loaded loaded"

    (homeless := tmp_path / "homeless").mkdir(0o555)
    assert call(XDG_CACHE_HOME=str(homeless)) == "loaded loaded"
    assert not list((tmp_path / "temporary").iterdir())


def test_a_read_only_folder_of_kernels_is_used(call, tmp_path):
    assert call(NUMBA_CACHE_DIR=str(tmp_path / "kernels")) == "compiled compiled"
    lock(tmp_path / "kernels")
    assert call(NUMBA_CACHE_DIR=str(tmp_path / "kernels")) == "loaded loaded"
