import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

# The first example of a run may compile the kernels, so no example has a deadline.
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def program():
    """Finds a system program by any of its names, or skips the test and says what to install."""

    def find(*names):
        path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
        for name in names:
            if found := shutil.which(name, path=path):
                return found
        return pytest.skip(f"needs the program {names[0]}, which is not installed")

    return find


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


def pytest_collection_modifyitems(items):
    """The longest test goes first, so that the rest run beside it."""
    items.sort(key=lambda item: item.get_closest_marker("container") is None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"skipped under --no-skips: {report.longrepr}"
    return report
