"""Changing a running fuser, and backfilling it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensorfuse import BatchError, Fuser, SensorfuseError, SpecError
from sensorfuse.result import flat_columns
from tests.core.test_invariance import SEEDS, START, as_readings, cells, troubled

KNOWN = {"model": {"kind": "arma", "ar": [-0.9], "noise": 1}, "sensors": {"a": {"noise": 1}, "b": {"noise": 4}}}
CHANGES = st.sampled_from(
    [
        ("change", {"sensors": {"c": {"exclude": True}}}),
        ("change", {"sensors": {"c": None}}),
        ("change", {"sensors": {"b": {"reference": True}}}),
        ("change", {"outputs": {"predict": 2, "local": True}}),
        ("change", {"outputs": None, "memory": 50}),
        ("reset_sensor", "d"),
        ("remove_sensor", "d"),
    ]
)


def room(rows, seed=0, **offsets):
    rng = np.random.default_rng(seed)
    truth = 17 + np.cumsum(rng.normal(0, 0.01, rows))
    return truth, {name: truth + offset + rng.normal(0, 0.05, rows) for name, offset in offsets.items()}


def cut(readings, rows):
    return {name: values[rows] for name, values in readings.items()}


@settings(max_examples=40)
@given(SEEDS, st.integers(20, 500), st.sampled_from([0.0, 30.0, 1000.0]), st.lists(CHANGES, max_size=4), st.data())
def test_late_and_backfilled_readings_give_the_punctual_history_across_changes(seed, rows, lateness, changes, data):
    rng = np.random.default_rng(seed)
    table, time = troubled(rng, rows), START + np.arange(rows)
    table["d", "x"] = np.nan_to_num(table["d", "x"])  # so that every row exists, and the sensor is there to change
    withheld = {column: (rng.random(rows) < 0.3) & (column[0] != "d") for column in table}
    ends = sorted(data.draw(st.sets(st.integers(1, rows - 1), min_size=len(changes), max_size=len(changes))))
    punctual, late = (Fuser({"lateness": lateness}, max_backfill=1000) for _ in range(2))
    expected, found = {}, {}
    for part, change in zip(map(slice, [0, *ends], [*ends, rows]), [*changes, None], strict=True):
        expected |= cells(punctual.update(as_readings(table, part), time[part]))
        sent = {column: np.where(withheld[column], np.nan, values) for column, values in table.items()}
        found |= cells(late.update(as_readings(sent, part), time[part]))
        if change:
            for fuser in (punctual, late):
                getattr(fuser, change[0])(change[1])
        if data.draw(st.booleans()):
            late = Fuser.from_bytes(late.to_bytes())
    rest = {column: np.where(withheld[column], values, np.nan) for column, values in table.items()}
    for part in np.array_split(rng.permutation(rows), 3):
        result = late.update(as_readings(rest, part), time[part], backfill=lateness < rows)
        assert result.skipped == []
        found |= cells(result)
    assert found == expected
    following = {"b": {"x": [1.0, 2.0]}}, time[-1] + [1, 2]
    assert cells(Fuser.from_bytes(late.to_bytes()).update(*following)) == cells(punctual.update(*following))


@settings(max_examples=20)
@given(SEEDS, st.booleans(), CHANGES)
def test_a_snapshot_just_after_a_change_continues_bit_for_bit(seed, timed, change):
    table, time = troubled(np.random.default_rng(seed), 400), START + np.arange(400)
    table["d", "x"] = np.nan_to_num(table["d", "x"])
    fuser = Fuser()
    fuser.update(as_readings(table, slice(300)), time[:300] if timed else None)
    getattr(fuser, change[0])(change[1])
    twin, rest = (
        Fuser.from_bytes(fuser.to_bytes()),
        (as_readings(table, slice(300, None)), time[300:] if timed else None),
    )
    assert cells(twin.update(*rest)) == cells(fuser.update(*rest))
    assert twin.to_bytes() == fuser.to_bytes()


@pytest.mark.parametrize("change", [("change", {"sensors": {"chip": {"exclude": True}}}), ("remove_sensor", "chip")])
def test_a_foreign_sensor_loses_its_say_in_the_level(change):
    truth, readings = room(1200, wall=0, chip=24)
    fuser = Fuser()
    assert fuser.update(cut(readings, slice(1000))).estimate["value"][-1] > truth[999] + 5
    getattr(fuser, change[0])(change[1])
    after = fuser.update({"wall": readings["wall"][1000:]})
    assert np.abs(after.estimate["value"] - truth[1000:]).mean() < 0.1


def test_a_backfill_corrects_a_reading_and_reaches_no_further_than_allowed():
    _, readings = room(1000, a=0, b=0.2)
    wrong, time = readings | {"a": readings["a"] + 0.1 * (np.arange(1000) == 600)}, START + np.arange(1000)
    corrected, right = Fuser(max_backfill=500), Fuser(max_backfill=500)
    corrected.update(wrong, time)
    expected = right.update(readings, time).estimate["value"]
    assert len(corrected.update({"a": readings["a"][600]}, time[600])) == 0
    result = corrected.update({"a": [0, readings["a"][600]]}, time[[498, 600]], backfill=True)
    assert result.skipped == [{"sensor": "a", "reason": "late", "count": 1}]
    assert result.estimate["value"].tolist() == expected[600:].tolist()
    with pytest.raises(BatchError, match="max_backfill"):
        Fuser().update({"a": 1}, START, backfill=True)


@pytest.mark.parametrize(
    ("spec", "change", "message"),
    [
        ({}, ("change", {"period": 2}), "period: cannot be changed.*new session"),
        ({}, ("change", {"channels": {"value": {"wrap": 360}}}), "wrap: cannot be changed"),
        ({}, ("change", KNOWN), "model.kind: cannot be changed"),
        ({}, ("change", {"id": "other"}), "id: cannot be changed"),
        ({}, ("change", {"latenes": 1}), "did you mean 'lateness'"),
        ({}, ("change", [1]), "must be an object"),
        ({}, ("reset_sensor", "aa"), "did you mean 'a'"),
        (KNOWN, ("change", {"model": {"noise": 2}}), "model: a running arma session can change only.*new session"),
        (KNOWN, ("reset_sensor", "a"), "exclude"),
        (KNOWN, ("remove_sensor", "a"), "exclude"),
    ],
)
def test_a_change_that_cannot_be_made_says_what_to_do_and_changes_nothing(spec, change, message):
    fuser = Fuser(spec)
    fuser.update(room(50, a=0, b=0)[1])
    before = fuser.to_bytes()
    with pytest.raises(SensorfuseError, match=message):
        getattr(fuser, change[0])(change[1])
    assert fuser.to_bytes() == before


def test_anything_can_change_before_the_first_row():
    fuser, readings = Fuser({"period": 5}), room(20, a=0, b=0)[1]
    fuser.change(KNOWN | {"period": None})
    assert cells(fuser.update(readings)) == cells(Fuser(KNOWN).update(readings))
    with pytest.raises(SpecError, match="max_backfill"):
        Fuser(max_backfill=-1)


@pytest.mark.parametrize("spec", [KNOWN, {"model": {"kind": "arma", "ar": 1}, "sensors": ["a", "b"]}])
def test_a_linear_model_takes_new_outputs_and_units_as_if_it_had_always_had_them(spec):
    patch, readings = {"outputs": {"predict": 3}, "channels": {"value": {"unit": "V"}}}, room(400, a=0, b=0)[1]
    changed, always = Fuser(spec), Fuser(spec | patch)
    for fuser in (changed, always):
        fuser.update(cut(readings, slice(300)))
    changed.change(patch)
    found, expected = (flat_columns(fuser.update(cut(readings, slice(300, None)))) for fuser in (changed, always))
    for name in ("estimate", "std", "prediction.estimate"):
        assert found[name] == pytest.approx(expected[name], rel=1e-6)


def test_a_linear_model_runs_on_as_if_an_excluded_sensor_had_stopped():
    readings, (excluded, stopped) = room(200, a=0, b=0)[1], (Fuser(KNOWN) for _ in range(2))
    for fuser in (excluded, stopped):
        fuser.update(cut(readings, slice(100)))
    excluded.change({"sensors": {"b": {"exclude": True}}})
    result = excluded.update(cut(readings, slice(100, None)))
    assert cells(result) == cells(stopped.update({"a": readings["a"][100:]}))


def test_a_sensor_that_the_spec_names_is_removed_from_it():
    fuser = Fuser({"sensors": {"a": {}, "b": {"channels": ["value"], "offset": 1}}})
    fuser.update(room(50, a=0, b=1)[1])
    fuser.remove_sensor("b")
    assert list(fuser.spec.sensors) == list(fuser.learned["sensors"]) == list(fuser.update({"a": 17}).weights) == ["a"]
