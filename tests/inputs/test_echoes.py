"""Which numbers give an echo away, and which leave a real sensor alone."""

import pytest

from sensorfuse_app.inputs.echoes import Echoes
from sensorfuse_app.inputs.rules import Place

ESTIMATES = (20.437219045518234, 20.441870093316502, 20.452003718864177)


@pytest.fixture
def echoes():
    return Echoes("sensorfuse")


def repeats(echoes, value, sensor="a"):
    return echoes.is_repeated(f"ha/sensor/{sensor}/state value", Place("room", sensor, "t"), value)


def test_an_estimate_is_known_as_home_assistant_writes_it(echoes):
    for estimate in ESTIMATES:
        echoes.expect("room", "t", estimate)
    assert [repeats(echoes, value) for value in (ESTIMATES[0], float(f"{ESTIMATES[1]:.15g}"), 20.44)] == [1, 1, 0]


def test_an_echo_that_once_got_through_is_caught_again(echoes):
    assert not repeats(echoes, 19.0)
    for estimate in ESTIMATES:
        echoes.expect("room", "t", estimate)
    assert [repeats(echoes, estimate) for estimate in ESTIMATES] == [False, True, True]


def test_a_round_estimate_gives_away_only_the_entity_of_that_name(echoes):
    echoes.expect("room", "t", 20.4)
    assert (repeats(echoes, 20.4), repeats(echoes, 20.4, "room_t")) == (False, True)
    assert [repeats(echoes, value, "room_t") for value in (20.5, 20.4)] == [False, False]  # a real one after all


def test_a_lone_sensor_whose_reading_is_the_estimate_is_no_echo(echoes):
    for reading in (20.399999618530273, 20.600000381469727) * 3:
        echoes.expect("room", "t", reading, [reading])
        echoes.expect("room", "t", reading)  # as it comes back from the broker
        assert not repeats(echoes, reading)


def test_a_coarse_sensor_may_hit_the_mean_of_two_readings(echoes):
    low, middle, high = ((fahrenheit - 32) / 1.8 for fahrenheit in (68, 69, 70))
    assert not repeats(echoes, low)
    echoes.expect("room", "t", middle, [low, high])
    assert [repeats(echoes, middle) for _ in range(3)] == [False] * 3
