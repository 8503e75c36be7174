"""Flags, episodes and alarms in the library."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensorfuse import Fuser, SpecError, smooth
from sensorfuse.health.episodes import Revision, ended, in_order, still_open
from tests.health.scenes import START, TOO_WARM, cut, minute, minutes, outline, probes, troubled

FLAGS = {"outputs": {"flags": True}}
# With no process noise to speak of between them, the estimate is the one sensor's reading.
EXACT = {"model": {"kind": "arma", "ar": [-1], "noise": 1e6}, "sensors": {"a": {"noise": 1e-12}}}


class Collected:
    """What a subscriber makes of the results."""

    def __init__(self):
        self.over, self.open = [], []

    def add(self, result):
        if len(result):
            self.over = list(filter(Revision(result.time[0], result.episodes).spares, self.over))
        self.take(result.episodes)

    def take(self, episodes):
        self.over, self.open = self.over + ended(episodes), still_open(episodes)

    @property
    def episodes(self):
        return in_order(self.over + self.open)


def spans(episodes):
    return [(one["start"], one["detected"], one["end"]) for one in episodes]


def test_each_trouble_is_one_dated_episode():
    fuser = Fuser(TOO_WARM)
    episodes = fuser.update(*troubled()).episodes
    pause = [("silence", name) for name in "abc"]
    assert outline(episodes) == [("fault", "a"), ("silence", "c"), ("alarm", "too warm"), *pause, ("fault", "b")]
    fault, silence, alarm, paused, _, _, last = episodes
    assert (minute(fault["start"]), fault["channel"], fault["peak"]) == (100, "value", pytest.approx(82, abs=1))
    assert 100 <= minute(fault["detected"]) < 130
    assert 160 <= minute(fault["end"]) < 185
    assert (minute(silence["start"]), minute(silence["end"]), minute(paused["start"])) == (249, 300, 549)
    assert (alarm["detected"] - alarm["start"], alarm["peak"]) == (900, pytest.approx(13, abs=0.5))
    assert fuser.troubles == [last] == still_open(episodes)


def test_a_stuck_sensor_is_dated_by_its_first_repeat():
    readings = probes(600)
    readings["a"][300:] = readings["a"][299]
    (fault,) = Fuser().update(readings).episodes
    assert (fault["name"], fault["start"], fault["end"]) == ("stuck", pytest.approx(300, abs=1), None)
    assert fault["detected"] > fault["start"]


def test_a_fault_that_flickers_is_one_episode():
    readings = probes(700)
    for first in range(200, 500, 30):
        readings["a"][first : first + 20] = 85
    (fault,) = Fuser().update(readings).episodes
    assert (fault["start"], fault["end"]) == (200, pytest.approx(495, abs=10))


def test_a_fault_names_its_channel_and_a_late_sensor_changes_nothing():
    one, other = probes(400), probes(400, seed=1)
    other["b"][200:] = 85
    fuser = Fuser()
    (fault,) = fuser.update({name: {"t": one[name], "rh": other[name]} for name in "abc"}).episodes
    assert (fault["sensor"], fault["channel"]) == ("b", "rh")
    assert fuser.update({"a": {"co2": 400}, "_": {"rh": 4}}).episodes == [fault]


def test_flags():
    readings = probes(400) | {"d": probes(400, seed=1)["a"]}
    readings["a"][200:260], readings["b"][300], readings["c"][310] = 85, 85, np.nan
    result = Fuser(FLAGS | {"sensors": {"d": {"exclude": True}}}).update(readings)
    flags = {name: channels["value"] for name, channels in result.flags.items()}
    assert (set(flags["a"][200:260]), flags["b"][300], flags["c"][310]) == ({4}, 4, 9)
    assert (flags["c"][0], set(flags["d"])) == (2, {2})
    assert np.mean(flags["c"][50:] == 1) > 0.97
    assert result.to_pandas()["flag.b"].tolist() == flags["b"].tolist()
    assert Fuser().update(readings).flags is None


def test_readings_that_disagree_are_suspect_and_unguarded_ones_not_evaluated():
    readings = {name: column + 50 * place for place, (name, column) in enumerate(probes(200).items())}
    result = Fuser(FLAGS | {"channels": {"value": {"tolerance": 1}}}).update(readings)
    assert (result.status[-1], result.flags["b"]["value"][-1]) == ("disagreement", 3)
    assert Fuser(EXACT | FLAGS).update({"a": [1, None, 2]}).flags["a"]["value"].tolist() == [2, 9, 2]


def test_flags_and_alarms_change_no_estimate():
    readings, time = troubled()
    plain, watched = (Fuser(spec).update(readings, time).to_pandas() for spec in ({}, TOO_WARM | FLAGS))
    assert watched[plain.columns].equals(plain)


@pytest.mark.parametrize(
    ("alarm", "values", "expected", "peaks"),
    [
        ({"above": 5}, [0, 6, 7, 4, 6], [(1, 1, 3), (4, 4, None)], [7, 6]),
        ({"above": 5, "for": 2}, [6, 6, 4, 6, 9, 6, 4], [(3, 5, 6)], [9]),
        ({"above": 5, "hysteresis": 2}, [6, 4, 6, 3.5, 2], [(0, 0, 4)], [6]),
        ({"above": 5, "below": 1}, [3, 6, -2, 3], [(1, 1, 3)], [-2]),
        ({"below": 1, "for": 1}, [0, None, None, 3, 0, None, 0], [(4, 6, None)], [0]),
    ],
)
def test_an_alarm_holds_and_has_hysteresis(alarm, values, expected, peaks):
    episodes = Fuser(EXACT | {"alarms": {"x": alarm}}).update({"a": values}).episodes
    assert spans(episodes) == expected
    assert [one["peak"] for one in episodes] == pytest.approx(peaks, abs=1e-6)


def test_the_default_hysteresis_is_the_estimates_std():
    spec = EXACT | {"sensors": {"a": {"noise": 1}}, "alarms": {"x": {"above": 5}}}
    assert spans(Fuser(spec).update({"a": [6, 4.1, 6, 3.9]}).episodes) == [(0, 0, 3)]


def test_an_alarm_of_any_sees_a_warm_corner_and_no_broken_probe():
    readings = probes(500, [(400, 500)])
    readings["b"] += 2
    readings["a"][100:160] = 85
    alarms = {"mean": {"above": 14.2}, "corner": {"above": 14.2, "of": "any", "hysteresis": 3}}
    (alarm,) = [one for one in Fuser({"alarms": alarms}).update(readings).episodes if one["kind"] == "alarm"]
    assert (alarm["name"], alarm["sensor"], alarm["peak"]) == ("corner", "b", readings["b"].max())
    assert alarm["start"] >= 400


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"alarms": {"x": {}}}, "alarms.x: needs a limit"),
        ({"alarms": {"x": {"above": 2, "below": 8}}}, "always be raised"),
        ({"alarms": {"x": {"above": 8, "below": 2, "hysteresis": 3}}}, "never end"),
        ({"alarms": {"x": {"above": 8, "for": "15m"}}}, "alarms.x.for: must be a number of seconds"),
        ({"alarms": {"x": {"above": 8, "hold": 1}}}, "unknown field 'hold'"),
        ({"channels": ["t", "rh"], "alarms": {"x": {"above": 8}}}, "alarms.x.channel: is required"),
        ({"channels": ["temp"], "alarms": {"x": {"above": 8, "channel": "tem"}}}, "did you mean 'temp'"),
        ({"model": {"kind": "motion", "axes": ["x"]}, "alarms": {"x": {"above": 8, "channel": "y"}}}, "is no 'y'"),
    ],
)
def test_an_alarm_that_cannot_work_is_refused(spec, message):
    with pytest.raises(SpecError, match=message):
        Fuser(spec)


def test_changes_are_episodes_and_end_what_is_no_longer_watched():
    readings = probes(300, [(250, 300)])
    readings["a"][100:], readings["c"][200:] = 85, np.nan
    fuser = Fuser(TOO_WARM)
    before = fuser.update(readings, minutes(300)).episodes
    assert fuser.change({"lateness": 5})[:3] == before
    for change, kind, gone in (
        (lambda: fuser.reset_sensor("a"), "reset", ("fault", "a")),
        (lambda: fuser.change({"sensors": {"c": {"exclude": True}}}), "spec", ("silence", "c")),
        (lambda: fuser.change({"alarms": {"too warm": {"above": 20}}}), "spec", ("alarm", "too warm")),
    ):
        over = ended(change())
        assert (outline(over), {minute(one["end"]) for one in over}) == ([gone, ("change", kind)], {299})
    assert fuser.troubles == []


def test_a_reference_may_leave():
    readings = probes(300)
    readings["a"][100:] = np.nan
    for settings_, expected in (({}, []), ({"timeout": 600}, [("silence", "a")])):
        fuser = Fuser({"sensors": {"a": {"reference": True} | settings_}})
        assert outline(fuser.update(readings, minutes(300)).episodes) == expected


def test_a_smoothed_recording_has_them_too():
    readings, time = troubled()
    result = smooth(readings, time, spec=TOO_WARM | FLAGS)
    assert {("fault", "a"), ("alarm", "too warm")} <= set(outline(result.episodes))
    assert set(result.flags["a"]["value"][110:150]) == {4}


@settings(max_examples=12)
@given(st.integers(0, 99), st.sampled_from([{}, TOO_WARM | FLAGS, {"sensors": {"c": {"timeout": 150}}}]), st.booleans())
def test_single_rows_and_snapshots_change_no_episode(seed, spec, timed):
    (readings, time), random = troubled(seed=seed), np.random.default_rng(seed)
    time[200:] += 200
    time[350:] += random.uniform(400, 700)  # about the shortest gap that is a silence
    whole, single, collected = Fuser(spec), Fuser(spec), Collected()
    expected = whole.update(readings, time if timed else None).episodes
    for row, moment in enumerate(time.tolist()):
        collected.add(single.update({name: readings[name][row] for name in "abc"}, moment if timed else None))
        if random.random() < 0.01:
            single = Fuser.from_bytes(single.to_bytes())
    assert collected.episodes == expected
    assert single.to_bytes() == whole.to_bytes()


@settings(max_examples=12)
@given(st.integers(0, 99), st.booleans())
def test_late_readings_and_backfills_revise_episodes(seed, changed):
    (readings, time), random = troubled(seed=seed), np.random.default_rng(seed)
    spec, collected = TOO_WARM | {"lateness": 1800}, Collected()
    punctual, late, expected = Fuser(spec), Fuser(spec, max_backfill=1e6), Collected()
    held = {name: np.arange(first := random.integers(1, 600), first + random.integers(90)) for name in "abc"}
    sent = {name: np.where(np.isin(np.arange(700), held[name]), np.nan, readings[name]) for name in "abc"}
    for rows in np.split(np.arange(700), 14):
        expected.add(punctual.update(cut(readings, rows), time[rows]))
        collected.add(late.update(cut(sent, rows), time[rows]))
        if changed and rows[-1] == 149:
            expected.take(punctual.reset_sensor("a"))
            collected.take(late.reset_sensor("a"))
    for name, rows in held.items():
        collected.add(late.update({name: readings[name][rows]}, time[rows], backfill=True))
    assert collected.episodes == expected.episodes
    assert expected.episodes[0]["start"] > START
