"""Neither batching, nor order inside the lateness window, nor a snapshot changes a bit of the outcome."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensorfuse import Fuser
from sensorfuse.result import flat_columns

START = 1.75e9
SPECS = st.sampled_from(
    [
        {},
        {"sensors": {"c": {"reference": True}}, "memory": 50},
        {"sensors": {"c": {"reference": True}}, "outputs": {"predict": 1, "smooth": 2}},
        {"outputs": {"predict": 2, "smooth": 3, "local": True}},
        {"model": {"kind": "motion", "axes": ["x", "another"]}, "outputs": {"predict": 2}},
        {"model": {"kind": "motion", "axes": ["x", "another"]}, "sensors": {"c": {"measures": "velocity"}}},
    ]
)
SEEDS = st.integers(0, 2**32)


def troubled(rng, rows):
    """Gaps, spikes, a stuck spell, a jump, a copy, and a sensor and a channel that join late."""
    truth = np.cumsum(rng.normal(size=rows)) + 40 * (np.arange(rows) > rows / 2)
    values = truth + rng.normal(size=(5, rows)) * [[0.3], [1], [0.5], [2], [1]]
    values[rng.random(values.shape) < 0.02] = 999
    values[1, rows // 3 : rows // 2] = 7
    values[rng.random(values.shape) < 0.15] = np.nan
    values[3:, : rng.integers(rows)] = np.nan
    columns = [("b", "x"), ("c", "x"), ("d", "x"), ("a", "x"), ("b", "another"), ("e", "x")]
    return dict(zip(columns, [*values, values[0]], strict=True))


def as_readings(table, rows):
    """Only the columns that have something to say, as real senders do."""
    readings = {}
    for (sensor, channel), values in table.items():
        if not np.isnan(values[rows]).all():
            readings.setdefault(sensor, {})[channel] = values[rows]
    return readings


def cells(result):
    """Every number of the result, by time and place, without the zeros and blanks of columns yet to report."""

    def leaves(tree, path=()):
        for key, value in tree.items():
            yield from leaves(value, (*path, key)) if isinstance(value, dict) else [((*path, key), value)]

    tree = {
        key: value for key, value in result.to_dict().items() if key not in ("time", "skipped", "events", "episodes")
    }
    columns = list(leaves(tree))
    return {
        time: {path: column[row] for path, column in columns if column[row] != 0 and column[row] == column[row]}
        for row, time in enumerate(result.time.tolist())
    }


@settings(max_examples=60)
@given(SPECS, SEEDS, st.integers(1, 500), st.booleans(), st.data())
def test_batches_and_snapshots_change_nothing(spec, seed, rows, timed, data):
    rng = np.random.default_rng(seed)
    table, time = troubled(rng, rows), START + np.cumsum(rng.exponential(size=rows) + 0.01)
    table["d", "x"] = np.nan_to_num(table["d", "x"])  # an untimed batch needs a column to have a length
    table["d", "x"][:] += 1e-3
    whole = Fuser(spec)
    expected = whole.update(as_readings(table, slice(None)), time if timed else None)
    cuts = sorted(data.draw(st.sets(st.integers(0, rows), max_size=12)) | {0, rows})
    pieces, found, events = Fuser(spec), {}, []
    for part in map(slice, cuts, cuts[1:]):
        result = pieces.update(as_readings(table, part), time[part] if timed else None)
        found |= cells(result)
        events += result.events
        if data.draw(st.booleans()):
            pieces = Fuser.from_bytes(pieces.to_bytes())
    assert found == cells(expected)
    assert events == expected.events
    assert pieces.to_bytes() == whole.to_bytes()


@settings(max_examples=25)
@given(SPECS, SEEDS, st.integers(1, 400), st.sampled_from([3.0, 60.0, 1000.0]))
def test_order_and_repeats_inside_the_window_change_nothing(spec, seed, rows, lateness):
    rng, spec = np.random.default_rng(seed), spec | {"lateness": lateness}
    table, time = troubled(rng, rows), START + np.arange(rows)
    readings = [(column, row) for column, values in table.items() for row in np.flatnonzero(~np.isnan(values))]
    readings += readings[::7]
    arrival = np.argsort([row + rng.uniform(0, lateness) for _, row in readings])
    shuffled, found = Fuser(spec), {}
    for batch in np.array_split(arrival, rng.integers(1, 80)):
        sent = {column: np.full(len(batch), np.nan) for column in table}
        for place, index in enumerate(batch):
            column, row = readings[index]
            sent[column][place] = table[column][row]
        result = shuffled.update(as_readings(sent, slice(None)), time[[readings[index][1] for index in batch]])
        assert result.skipped == []
        found |= cells(result)
        if rng.random() < 0.2:
            shuffled = Fuser.from_bytes(shuffled.to_bytes())
    whole, used = Fuser(spec), sorted({row for _, row in readings})
    assert found == cells(whole.update(as_readings(table, used), time[used]))
    assert shuffled.to_bytes() == whole.to_bytes()


@pytest.mark.parametrize("timed", [False, True])
def test_one_row_a_call_is_the_same_as_one_batch(timed):
    rng = np.random.default_rng(1)
    values, time = rng.normal(size=(400, 3)), START + np.arange(400.0)
    whole, single = Fuser(), Fuser()
    expected = flat_columns(whole.update(dict(zip("cab", values.T, strict=True)), time if timed else None))
    for row, readings in enumerate(values.tolist()):
        result = single.update(dict(zip("cab", readings, strict=True)), float(time[row]) if timed else None)
        assert {name: column[0] for name, column in flat_columns(result).items()} == {
            name: column[row] for name, column in expected.items()
        }
    assert single.to_bytes() == whole.to_bytes()
