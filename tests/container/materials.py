"""What a build without a registry needs: a Debian root with Python, and wheels. Both are kept between runs."""

import hashlib
import os
import platform
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
SUITE, PYTHON = "bookworm", "3.11"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sensorfuse-tests"
_SOURCE_ONLY = ["nkeys"]  # pure Python, but published without a wheel

# In memory, since dpkg waits for the disk after each file. Every stage copies the root, so it is kept small.
_BOOTSTRAP = f"""
mount -t tmpfs -o mode=755 tmpfs "$2"
"$1" --variant=minbase --include=python3,python3-venv {SUITE} "$2"
cd "$2"
rm -rf var/cache/apt var/lib/apt/lists usr/share/doc usr/share/locale usr/share/man
tar --create --one-file-system --file "$3" .
"""


def run(*line, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == 0, f"{line[:8]} failed:\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def base_root(debootstrap):
    """A tar file."""

    def make(folder):
        with tempfile.TemporaryDirectory() as root:
            run("unshare", "--mount", "sh", "-ec", _BOOTSTRAP, "bootstrap", debootstrap, root, folder / "root.tar")

    return _cached(f"{SUITE}-{platform.machine()}-tar", make) / "root.tar"


def wheels():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = project["project"]["optional-dependencies"]
    needed = project["build-system"]["requires"] + project["project"]["dependencies"]
    needed += extras["mqtt"] + extras["nats"] + extras["notify"]
    download = [sys.executable, "-m", "pip", "download", "--only-binary=:all:", f"--python-version={PYTHON}", *needed]
    digest = hashlib.sha256(repr([platform.machine(), PYTHON, needed]).encode()).hexdigest()[:12]

    def make(folder):
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, *_SOURCE_ONLY)
        run(*download, "--find-links", folder, "--dest", folder)

    return _cached(f"wheels-{digest}", make)


def _cached(name, make):
    """A folder gets its name only when it is complete."""
    if not (CACHE / name).exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = Path(tempfile.mkdtemp(prefix="partial-", dir=CACHE))
        partial.chmod(0o755)
        make(partial)
        partial.rename(CACHE / name)
    return CACHE / name
