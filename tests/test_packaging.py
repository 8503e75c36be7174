"""The wheel, built from the source distribution, works outside the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from hatch_build import FILES, checked
from sensorfuse import __version__
from tests.servers import environment

ROOT = Path(__file__).parent.parent
SERVE_THE_PAGE = """
import sys, sensorfuse, sensorfuse_app
sys.modules["uplot"] = None
from fastapi import FastAPI
from fastapi.testclient import TestClient
from sensorfuse_app.dashboard import router
app = FastAPI()
app.include_router(router)
for path in ("/", "/static/sensorfuse-client.js", "/static/uplot.js", "/static/uplot.css"):
    TestClient(app).get(path).raise_for_status()
print(sensorfuse.__file__, sensorfuse_app.__file__)
"""


def run(folder, *arguments, **variables):
    ran = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment(**variables), capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(ROOT, "-m", "build", "--no-isolation", "--outdir", folder)
    run(
        folder,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        "site",
        *folder.glob("*.whl"),
        PIP_CONSTRAINT="",
    )
    return folder


def test_the_wheel_holds_two_packages_and_their_types(installed):
    with zipfile.ZipFile(next(installed.glob("*.whl"))) as wheel:
        names = wheel.namelist()
    assert {name.split("/")[0] for name in names} == {
        "sensorfuse",
        "sensorfuse_app",
        f"sensorfuse-{__version__}.dist-info",
    }
    assert {"sensorfuse/py.typed", "sensorfuse_app/api/swagger/swagger-ui-bundle.js"} <= set(names)
    assert {"uPlot.txt", "swagger-ui.txt"} <= {name.rpartition("/licenses/")[2] for name in names}


def test_the_build_refuses_a_script_that_is_not_its_makers():
    with pytest.raises(RuntimeError, match="not its maker's release"):
        checked("uplot/static/uPlot.mousewheel.js", FILES["dashboard/static/uplot.js"][1])


def test_the_installed_command_and_dashboard_work(installed):
    site = installed / "site"
    command = site / "bin" / ("sensorfuse.exe" if os.name == "nt" else "sensorfuse")
    assert run(installed, command, "--version", PYTHONPATH=str(site)) == f"sensorfuse {__version__}\n"
    assert len(run(installed, command, "simulate", "tracking", "--rows", "5", PYTHONPATH=str(site)).splitlines()) == 6
    assert run(installed, "-c", SERVE_THE_PAGE, PYTHONPATH=str(site)).count(str(site)) == 2
