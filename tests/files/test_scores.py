"""The figures that a calibration is judged by, against a slow computation with pandas and SciPy."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sensorfuse import Fuser
from tests.files.reading import scores

JOB = ("x.csv", "--reference", "lab", "--out", "out.csv")
TRUSTING = {"sensors": {"lab": {"reference": True}}}


def colocation(rows=720, step="1h", zone="UTC", seed=0):
    """It spans the start of Europe's summer time."""
    random = np.random.default_rng(seed)
    truth = 20 + 5 * np.sin(np.arange(rows) / 6) + 6 * np.sin(np.arange(rows) / 41)
    lines = {"lab": (1, 0, 0.2), "a": (1.3, 2, 1), "b": (0.8, -1, 0.6), "raw": (40, 400, 30)}
    columns = {name: gain * truth + offset + random.normal(0, std, rows) for name, (gain, offset, std) in lines.items()}
    time = pd.date_range("2026-03-10 05:00", periods=rows, freq=step, tz=zone, name="time")
    return pd.DataFrame(columns, time).round(3)


def with_gaps(frame):
    return frame.mask(np.random.default_rng(1).random(frame.shape) < 0.15).dropna(how="all")


def summary(fuse, frame, *more):
    frame.to_csv("x.csv")
    assert fuse.run(*JOB, *more) == 0, fuse.err
    return fuse.err


def fed(spec, frame):
    fuser = Fuser(spec)
    result = fuser.update({name: frame[name].to_numpy() for name in frame}, [at.timestamp() for at in frame.index])
    return fuser.learned, result


def forward_chained(frame, by_day=False):
    """The corrected readings, the fusion and its std, in the last 8 of 12 blocks."""
    vouched = frame["lab"].notna()
    blocks, parts = (vouched.cumsum() - vouched) * 12 // vouched.sum(), []
    if by_day:
        blocks = blocks.groupby(frame.index.date).transform("first")
    for block in sorted(set(blocks) & set(range(4, 12))):
        learned, rows = fed(TRUSTING, frame[blocks < block])[0], frame[blocks == block].drop(columns="lab")
        sensors = {name: {k: v for k, v in learned["sensors"][name].items() if k != "status"} for name in rows}
        result = fed(learned | {"sensors": sensors}, rows)[1]
        part = pd.DataFrame({name: (rows[name] - it["offset"]) / it["gain"] for name, it in sensors.items()})
        part["(fused)"] = np.where(np.array(result.status) == "no_data", np.nan, result.estimate["value"])
        parts.append(part.assign(std=result.std["value"]))
    return pd.concat(parts)


def assert_figures(row, when, truth, values, rmse=True):
    x, y = pd.concat([truth, values], axis=1, sort=True).dropna().to_numpy().T
    line = stats.linregress(x, y)
    assert float(row[f"slope {when}"]) == pytest.approx(line.slope, rel=0.006)
    assert float(row[f"intercept {when}"]) == pytest.approx(line.intercept, rel=0.006)
    assert float(row[f"R² {when}"]) == pytest.approx(line.rvalue**2, abs=0.0006)
    if rmse:
        assert float(row[f"RMSE {when}"]) == pytest.approx(np.sqrt(np.mean((y - x) ** 2)), rel=0.006)
    else:
        assert row[f"RMSE {when}"] == "-"
    assert when == "before" or row["count"] == f"{len(x):,}"


def assert_spread(text, when, frame):
    full = frame.dropna()
    sd = np.sqrt((full.sub(full.mean(axis=1), axis=0) ** 2).sum().sum() / (full.size - 1))
    found = re.search(rf"Spread among (\d) sensors {when}: SD (\S+), CV (\S+)%, on (\S+)", text).groups()
    expected = [full.shape[1], sd, 100 * sd / full.to_numpy().mean()]
    assert list(map(float, found[:3])) == pytest.approx(expected, rel=0.006)
    assert found[3] == f"{len(full):,}"


def assert_all(text, before, after):
    table, before = scores(text), before.assign(**{"(fused)": before[["a", "b"]].mean(axis=1)})
    for name in ("a", "b", "raw", "(fused)"):
        assert_figures(table[name], "before", before["lab"], before[name], rmse=name != "raw")
        assert_figures(table[name], "after", before["lab"], after[name])
    assert_spread(text, "before", before[["a", "b"]])
    assert_spread(text, "after", after[["a", "b", "raw"]])


def test_the_figures_of_rows(fuse):
    frame = with_gaps(colocation())
    text, after = summary(fuse, frame), forward_chained(frame)
    assert_all(text, frame.loc[after.index], after)
    misses = ((after["(fused)"] - frame["lab"]).abs() / after["std"]).dropna()
    assert float(re.search(r"(\d+)% within ± 2 std", text)[1]) == pytest.approx(100 * (misses <= 2).mean(), abs=1)
    assert "to judge by the size of the readings: raw." in text
    assert "Note" not in text


@pytest.mark.parametrize("chunked", [False, True])
def test_the_figures_of_local_days(fuse, request, chunked):
    if chunked:
        request.getfixturevalue("small_chunks")
    frame = with_gaps(colocation(zone="Europe/Berlin"))
    text = summary(fuse, frame, "--average", "24h", "--timezone", "Europe/Berlin")
    rows = forward_chained(frame, by_day=True)

    def daily(table):
        days = table.resample("D")
        hours = np.where(days.count().index.strftime("%m-%d") == "03-29", 23, 24)
        return days.mean().where(days.count().ge(0.75 * hours, axis=0))

    before, after = daily(frame.loc[rows.index]), daily(rows)
    after["(fused)"] = rows["(fused)"].resample("D").mean().where(after[["a", "b", "raw"]].notna().any(axis=1))
    assert_all(text, before, after)
    counted = (before["lab"] + after["(fused)"]).count()
    assert counted < len(before)
    assert f"{counted} of {len(before)} periods counted" in text


@pytest.mark.parametrize("form", ["cells", "header", "flag"])
def test_a_day_starts_at_local_midnight(fuse, form):
    """An error that changes its sign at each local midnight is 1 in size only in means over those days."""
    frame = colocation(zone="Etc/GMT+5")[["lab"]]
    frame["a"] = frame["lab"] + (-1.0) ** frame.index.day_of_year
    if form != "cells":
        frame = frame.tz_localize(None).rename_axis("time (GMT-05:00)" if form == "header" else "time")
    text = summary(fuse, frame, "--average", "1d", *["--timezone", "Etc/GMT+5"] * (form == "flag"))
    assert scores(text)["a"]["RMSE before"] == "1"


def test_each_series_is_complete_by_its_own_interval(fuse):
    """A daily reference, stamped at the start of its day, beside hourly sensors."""
    frame = colocation(24 * 30 + 19)[19:]
    frame["lab"] = frame["lab"].resample("D").mean()
    frame.loc["2026-04-01 00:00":"2026-04-01 05:00", "a"] = np.nan
    frame.loc["2026-04-01 00:00":"2026-04-01 06:00", "b"] = np.nan
    table, days = scores(summary(fuse, frame, "--average", "86400")), frame.resample("D").mean()[10:]
    assert (table["a"]["count"], table["b"]["count"]) == ("20", "19")
    assert_figures(table["a"], "before", days["lab"], days["a"])


@pytest.mark.parametrize("samples", [10, 60])
def test_every_spot_check_is_scored_against_the_nearest_reading(fuse, samples):
    frame = colocation(3000, "1min")
    rows = np.sort(np.random.default_rng(2).choice(3000, samples, replace=False))
    checks = frame["lab"].iloc[rows]
    early = checks.set_axis(checks.index - pd.Timedelta("10s"))
    text = summary(fuse, pd.concat([early, frame.drop(columns="lab")], axis=1, sort=True))
    scored = checks[np.arange(samples) * 12 // samples >= 4]
    assert_figures(scores(text)["a"], "before", scored, frame["a"])
    assert_figures(scores(text)["(fused)"], "before", scored, frame[["a", "b"]].mean(axis=1))
    assert scores(text)["(fused)"]["count"] == str(len(scored))
    assert re.search(r"2 sensors before: .* on \d,\d+ rows", text)
    assert ("too few readings" in text) == (samples == 10)
    assert "barely" not in text


def test_sensors_with_clocks_of_their_own_are_compared(fuse):
    frame = colocation()[["lab", "a", "b"]]
    late = frame["b"].set_axis(frame.index + pd.Timedelta("7min"))
    text = summary(fuse, pd.concat([frame[["lab", "a"]], late], axis=1, sort=True))
    assert_spread(text, "before", frame[["a", "b"]][240:])
    assert_figures(scores(text)["(fused)"], "before", frame["lab"][240:], frame[["a", "b"]].mean(axis=1))


def test_each_channel_has_its_own_figures(fuse):
    channels = {"pm25": colocation()[["lab", "a", "b"]], "o3": 3 * colocation(seed=5)[["lab", "a", "b"]]}
    channels["o3"]["b"] = np.random.default_rng(3).normal(60, 15, 720)
    wide = pd.concat([frame.add_suffix(f".{name}") for name, frame in channels.items()], axis=1)
    text = summary(fuse, wide, "--average", "1h")
    for name, frame in channels.items():
        assert_figures(scores(text, name)["b"], "before", frame["lab"][240:], frame["b"])
        assert_spread(text.split(f"\n{name}:\n")[1], "before", frame[["a", "b"]][240:])
    assert re.search(r"Note: b on o3 \(R² 0.0\d at best\) barely follows the reference, so the gain cannot", text)


def test_a_stated_unit_outranks_the_size_of_the_readings(fuse):
    frame = colocation().set_axis(["lab (ppb)", "a (mV)", "b (ppb)", "raw (ppb)"], axis=1)
    text = summary(fuse, frame)
    assert [name for name, row in scores(text).items() if row["RMSE before"] == "-"] == ["a (mV)"]
    assert "Not in the reference's unit: a (mV) in mV." in text


def test_noise_about_a_small_signal_is_no_other_unit(fuse):
    frame = (colocation()[["lab"]] - 20) / 5
    frame["a"] = frame["lab"] + np.random.default_rng(4).normal(0, 7, 720)
    text = summary(fuse, frame, "--columns", "lab,a")
    assert_figures(scores(text)["a"], "before", frame["lab"][240:], frame["a"])


def test_a_sensor_that_died_early_is_no_part_of_the_spread(fuse):
    frame = colocation()
    frame["dead"] = frame["a"][:100]
    assert_spread(summary(fuse, frame), "before", frame[["a", "b"]][240:])


def test_a_correction_that_harms_is_named(fuse):
    """`a` and `b` read 5 too high while they are first fitted, and nearly true from then on."""
    frame, early = colocation(), 5 * (np.arange(720) < 240)
    frame = frame.assign(a=frame["lab"] + early + 0.1, b=frame["lab"] + early + 0.3).drop(columns="raw")
    text = summary(fuse, frame)
    assert re.search(r"correction makes a \(RMSE 0.1 before, \S+ after\), b \(.*\) worse; use the readings as", text)
    assert "Note: the fusion is worse than the plain mean (RMSE 0.2 before" in text


def test_a_gain_that_leaves_counts_off_the_scale_is_named(fuse):
    spec = fuse.write("cal.json", '{"sensors": {"raw": {"gain": 4, "offset": 400}}}')
    text = summary(fuse, colocation()[["lab", "raw"]], "--spec", spec)
    assert re.search(r"correction does not bring raw \(slope (10|9\.9).*\) to the reference's scale", text)


def test_means_of_spot_checks_come_with_a_warning(fuse):
    frame = colocation()
    assert "uneven times" not in summary(fuse, with_gaps(frame), "--average", "3d")
    frame["lab"] = frame["lab"].sample(40, random_state=0)
    assert "the reference reads at uneven times" in summary(fuse, frame, "--average", "3d")


def test_a_stuck_sensor_has_no_r_squared(fuse):
    text = summary(fuse, colocation().assign(b=20.1), "--columns", "lab,a,b")
    assert [scores(text)["b"][f"{name} before"] for name in ("slope", "R²")] == ["0", "-"]
    assert re.search(r"Note: b (\(.*\) )?barely follows", text)


@pytest.mark.parametrize("more", [(), ("--average", "6h")])
def test_angles_are_compared_on_the_circle(fuse, more):
    north = 3 * (colocation()["lab"] - 20)
    frame = pd.DataFrame({"lab": north, "a": north + 8, "b": north - 2}) % 360
    text = summary(fuse, frame, "--spec", fuse.write("s.json", '{"channels": {"value": {"wrap": 360}}}'), *more)
    assert [row["RMSE before"] for row in scores(text).values()] == ["8", "2", "3"]
    assert re.search(r"before: SD 5(\.0\d)?, on", text)


def test_times_on_a_grid_are_scored(fuse):
    text = summary(fuse, colocation(), "--spec", fuse.write("s.json", '{"period": 7200}'))
    assert 240 <= int(scores(text)["(fused)"]["count"]) <= 248


def test_the_table_fits_in_100_columns_and_keeps_long_names(fuse):
    name = "the sensor on the north wall of the old harbour station"
    text = summary(fuse, (colocation() * 1.234e-6).rename(columns={"a": name}))
    assert name in scores(text)
    assert max(map(len, text[text.index("Against") : text.index("Read:")].splitlines())) <= 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["x.csv", "--average", "24h"], "name one with --reference NAME"),
        ([*JOB, "--average", "daily"], "a number with s, m, h or d"),
        ([*JOB, "--average", "0"], "a period needs a length"),
        (["untimed.csv", *JOB[1:], "--average", "24h"], "the rows have no times; name their column with --time-column"),
        ([*JOB, "--average", "30m"], "'s readings, 1h; use one at least that long"),
        (["spot.csv", *JOB[1:], "--average", "24h"], "shorter than the usual interval of lab's readings, 3d"),
        ([*JOB, "--average", "1e12d"], "no period is 75% complete, as the readings span only"),
        (["mornings.csv", *JOB[1:], "--average", "24h"], "no period is 75% complete for both a sensor and the ref"),
        ([*JOB, "--average", "24h", "--columns", "lab"], "no sensor measures what the reference does"),
    ],
)
def test_an_average_that_cannot_be_taken_is_refused(fuse, arguments, message):
    frame = colocation()
    frame.to_csv("x.csv")
    frame.to_csv("untimed.csv", index=False)
    frame.assign(lab=frame["lab"][::72]).to_csv("spot.csv")
    frame[frame.index.hour < 12].to_csv("mornings.csv")
    assert message in fuse.error(*arguments)
    assert not (fuse.folder / "out.csv").exists()
