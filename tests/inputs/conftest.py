import pytest

from tests.inputs.support import Broker


@pytest.fixture
def broker(program, tmp_path):
    with Broker(program("mosquitto"), tmp_path) as running:
        yield running
