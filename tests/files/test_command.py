"""`sensorfuse fuse` from end to end."""

import csv
import gzip
import io
import json
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sensorfuse import Fuser, smooth
from sensorfuse.pipeline import Pipeline
from sensorfuse_app.offline import run
from tests.files.reading import EXAMPLES, assert_same

EXAMPLE = str(EXAMPLES / "readings.csv")
TIMES = [1700000000 + 600 * row for row in range(80)]  # far further apart than `lateness`
VALUES = (20 + np.random.default_rng(3).normal(0, [0.1, 0.3, 0.9], (80, 3))).round(2)
WIDE = [f"{time},{a},{b},{c}\n" for time, (a, b, c) in zip(TIMES, VALUES, strict=True)]
LONG = [f"{name},{time},{VALUES[row, at]}\n" for at, name in enumerate("abc") for row, time in enumerate(TIMES)]
HEADER = "time,a,b,c\n"


def library(spec=None, time=TIMES):
    return Fuser(spec).update(dict(zip("abc", VALUES.T, strict=True)), time)


def one_file_a_sensor(column):
    return {
        f"{name}.csv": f"time,{column or name}\n" + "".join(line[2:] for line in LONG if line[0] == name)
        for name in "abc"
    }


ARRANGEMENTS = {
    "sorted": {"x.csv": HEADER + "".join(WIDE)},
    "newest first": {"x.csv": HEADER + "".join(WIDE[::-1])},
    "shuffled": {"x.csv": HEADER + "".join(random.Random(0).sample(WIDE, 80))},
    "long, grouped": {"x.csv": "sensor,time,value\n" + "".join(LONG)},
    "long, by time": {"x.csv": "sensor,time,value\n" + "".join(sorted(LONG, key=lambda line: line[2:]))},
    "long, in parts": {f"{at}.csv": "sensor,time,value\n" + "".join(LONG[at::2]) for at in (0, 1)},
    "a file a sensor": one_file_a_sensor("temp"),
    "a file a named sensor": one_file_a_sensor(None),
    "overlapping parts": {"late.csv": HEADER + "".join(WIDE[30:]), "early.csv": HEADER + "".join(WIDE[:50])},
}


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_any_arrangement_gives_the_library_result(fuse, small_chunks, arrangement):
    names = [fuse.write(name, text) for name, text in ARRANGEMENTS[arrangement].items()]
    assert_same(fuse.table(*names), library())
    assert "Skipped: nothing" in fuse.err


def test_untimed_files_follow_or_pair(fuse, small_chunks):
    rows = [line.partition(",")[2] for line in WIDE]
    parts = fuse.write("1.csv", "a,b,c\n" + "".join(rows[:33])), fuse.write("2.csv", "a,b,c\n" + "".join(rows[33:]))
    assert_same(fuse.table(*parts), library(time=None))
    singles = [fuse.write(f"{name}.txt", "\n".join(map(str, VALUES[:, at]))) for at, name in enumerate("abc")]
    assert_same(fuse.table(*singles), library(time=None))


def test_a_step_that_two_chunks_share_is_written_once(fuse, small_chunks):
    spec = {"period": 4000}
    table = fuse.table(fuse.write("x.csv", HEADER + "".join(WIDE)), "--spec", fuse.write("s.json", json.dumps(spec)))
    assert_same(table, library(spec))


def test_a_model_with_channels_and_a_control(fuse):
    model = {"kind": "state_space", "transition": [[0.9]], "control": [[1]], "noise": 1}
    sensors = {"p": {"channels": ["x", "y"], "observation": [[1], [2]], "noise": 1}}
    spec = fuse.write("s.json", json.dumps({"model": model, "sensors": sensors}))
    name = fuse.write("x.csv", "time,p.y,p.x,u0\n" + "".join(WIDE))
    assert "--time-column none" in fuse.error(name, "--spec", spec)
    fuser = Fuser({"model": model, "sensors": sensors})
    result = fuser.update({"p": {"y": VALUES[:, 0], "x": VALUES[:, 1]}}, control={"u0": VALUES[:, 2]})
    assert_same(fuse.table(name, "--spec", spec, "--time-column", "none"), result)


@pytest.mark.parametrize(
    "spec",
    [
        {},
        {"model": {"kind": "arma", "ar": [-1]}, "sensors": ["a", "b", "c"], "period": 600},
        {"model": {"kind": "motion", "axes": ["height"]}},
    ],
    ids=["auto", "arma", "motion"],
)
def test_smoothing_gives_the_library_result(fuse, small_chunks, monkeypatch, spec):
    monkeypatch.setattr(run, "_BLOCK_ROWS", 7)
    name, given = fuse.write("x.csv", HEADER + "".join(WIDE[::-1])), fuse.write("s.json", json.dumps(spec))
    table = fuse.table(name, "--spec", given, "--smooth", "--save-spec", "learned.json")
    whole = smooth(dict(zip("abc", VALUES.T, strict=True)), TIMES, spec=spec)
    assert_same(table, whole)
    assert fuse.err.startswith("Smoothed 80 rows")
    assert (
        json.loads(Path("learned.json").read_text())["sensors"]["b"]["noise"] == whole.learned["sensors"]["b"]["noise"]
    )


def test_files_of_several_quantities(fuse):
    rows = "time,O3 (ppb),RH (%)\n0,3{0},5{0}\n60,3{0},5{0}\n"
    names = [fuse.write(f"{site}/log.csv", rows.format(at)) for at, site in enumerate(["east", "west"])]
    assert "--columns O3" in fuse.error(*names)
    assert fuse.sensors(*names, "--columns", "o3") == ["east/log", "west/log"]
    assert "not fused: RH (%)" in fuse.err
    assert set(fuse.sensors(*names, "--columns", "O3,RH")) == {
        f"{s}/log.{c}" for s in ("east", "west") for c in ("O3", "RH")
    }


def test_two_loggers_with_the_same_columns_stay_apart(fuse):
    names = fuse.write("p.csv", "t,a,b\n0,1,1\n1,1,1\n"), fuse.write("q.csv", "t,a,b\n0,2,2\n1,2,2\n")
    assert fuse.sensors(*names) == ["p.a", "p.b", "q.a", "q.b"]


def test_the_summary_gives_what_was_learned(fuse):
    table = fuse.table(EXAMPLE)
    with Path(EXAMPLE).open() as file:
        columns = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
    fuser, time = Fuser(), columns.pop("time")
    assert_same(table, fuser.update(columns, time))
    for name, sensor in fuser.learned["sensors"].items():
        cells = next(line for line in fuse.err.splitlines() if line.startswith(name)).split()
        weight = np.mean([float(cell) for cell in table[f"weight.{name}"]])
        assert int(cells[1]) == sum(map(bool, columns[name]))
        assert float(cells[2]) == pytest.approx(sensor["noise"][0][0] ** 0.5, rel=0.01)
        above = sensor["offset"] + (sensor["gain"] - 1) * float(table["estimate"][-1])
        assert float(cells[3]) == pytest.approx(above, rel=0.01)
        assert float(cells[4]) == pytest.approx(weight, abs=0.006)
        assert cells[5] == sensor["status"]
    assert "\r" not in fuse.err


def test_the_summary_gives_gains_and_lags_that_matter(fuse):
    time = np.arange(2000)
    truth = 20 + 5 * np.sin(time / 40)
    slow = 20 + 5 * np.sin(time / 40 - np.arctan(0.2)) / np.hypot(1, 0.2)  # behind a time constant of 8
    values = np.c_[truth, truth, truth, 1.1 * truth, slow] + np.random.default_rng(0).normal(0, 0.05, (2000, 5))
    rows = "".join(f"{at},{','.join(map(str, row))}\n" for at, row in zip(time, values, strict=True))
    fuse.table(fuse.write("x.csv", "time,s1,s2,s3,s4,s5\n" + rows))
    heading, *lines = (re.split(r"  +", line) for line in fuse.err.splitlines()[2:8])
    found = {cells[0]: dict(zip(heading, cells, strict=True)) for cells in lines}
    assert float(found["s4"]["gain"]) / float(found["s1"]["gain"]) == pytest.approx(1.1, abs=0.01)
    fuser = Fuser()
    fuser.update(dict(zip(found, values.T, strict=True)), time)
    slowest = fuser.learned["sensors"]["s5"]
    assert float(found["s5"]["lag (s)"]) == pytest.approx(slowest["lag"], rel=0.01)
    assert float(found["s5"]["offset"]) == pytest.approx(slowest["offset"], rel=0.01)


def test_the_summary_gives_what_was_skipped(fuse):
    fuse.table(fuse.write("x.csv", "time,s\x1b1,s2,s3,note\n0,1,ERROR,,hi\n1,1,2,,\n1,5,2,,\nTotal,7,4,,\n2,1"))
    assert "line 5 ('Total'), line 6 breaks off in '1'" in fuse.err
    assert "1 cell without a number: 'ERROR'" in fuse.err
    assert "1 reading replaced" in fuse.err
    assert "not fused: note" in fuse.err
    assert "silent" in next(line for line in fuse.err.splitlines() if line.startswith("s3"))
    assert "\x1b" not in fuse.err


def test_the_summary_says_how_the_files_were_read(fuse):
    rows = "no clock yet;a;1\n13.03.2026 10:00;a;20,5\n13.03.2026 10:00;b;20,6\n"
    fuse.table(fuse.write("x.csv", "Zeit (UTC+1);sensor;Temp (°C)\n" + rows), "--timezone", "Asia/Tokyo")
    assert fuse.err.endswith(
        "Read: x.csv as a table separated by semicolons; times from 'Zeit (UTC+1)', day first, in UTC+01:00, "
        "as the file says; sensors named by 'sensor'; decimal commas\n"
        "Unit: °C\n"
        "Skipped: 1 row from before the clock was set: line 2 ('no clock yet')\n"
        "Note: times were read in UTC+01:00, as the file says, and not in Asia/Tokyo\n"
    )


def test_compressed_files_name_their_sensors(fuse):
    for name, text in one_file_a_sensor("temp").items():
        Path(f"{name}.gz").write_bytes(gzip.compress(text.encode()))
    assert_same(fuse.table("a.csv.gz", "b.csv.gz", "c.csv.gz"), library())
    assert "a.csv.gz, b.csv.gz, c.csv.gz as a table separated by commas, compressed with gzip" in fuse.err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_plot_has_the_unit_of_a_spec_in_any_encoding(fuse, encoding):
    Path("s.json").write_bytes('{"channels": {"value": {"unit": "°C"}}}'.encode(encoding))
    assert fuse.run(fuse.write("x.csv", HEADER + WIDE[0]), "--spec", "s.json", "--plot", "x.svg") == 0
    assert "reading (°C)" in Path("x.svg").read_text(encoding="utf-8")


def test_the_plot_has_the_unit_of_the_file(fuse):
    assert fuse.run(fuse.write("x.csv", 'time,"a, mg/L","b, mg/l"\n0,9.1,9.2\n'), "--plot", "x.svg") == 0
    assert "reading (mg/L)" in Path("x.svg").read_text(encoding="utf-8")


def test_out_is_whole_or_untouched(fuse, small_chunks, monkeypatch):
    name, apply = fuse.write("x.csv", HEADER + "".join(WIDE)), Pipeline.apply
    assert fuse.run(name, "--out", "out.csv") == 0
    assert not fuse.out
    written = Path("out.csv").read_text()
    assert written.count("\n") == 81

    def interrupted(pipeline, batch):
        if pipeline.steps > 40:
            raise KeyboardInterrupt
        return apply(pipeline, batch)

    monkeypatch.setattr(Pipeline, "apply", interrupted)
    assert fuse.run(name, "--out", "out.csv") == 130
    assert Path("out.csv").read_text() == written
    assert sorted(path.name for path in fuse.folder.iterdir()) == ["out.csv", "x.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv: no such file"),
        (["."], "is a folder"),
        (["x.csv", "./x.csv"], "given twice"),
        (["x.csv", "--out", "link.csv"], "would overwrite"),
        (["x.csv", "--out", "a.png", "--plot", "a.png"], "would overwrite"),
        (["x.csv", "--out", "nowhere/out.csv"], "folder that does not exist"),
        (["x.csv", "--out", "out.parquet"], "the result is CSV or a workbook"),
        (["untimed.csv", "--time-format", "iso"], "--time-format iso needs dates"),
        (["x.csv", "--plot", "a.bmp"], "must end in .png"),
        (["x.csv", "--spec", "x.csv"], "x.csv: not valid JSON"),
        (["x.csv", "--spec", "s.json"], "s.json: spec: unknown field 'sensor'"),
        (["x.csv", "--dates", "us"], "--dates cannot be"),
        (["x.csv", "untimed.csv"], "untimed.csv: has no times, but x.csv has times"),
        (["dead.csv"], "there is no reading in 'a'"),
    ],
)
def test_mistakes_get_a_message(fuse, arguments, message):
    fuse.write("x.csv", HEADER + WIDE[0])
    fuse.write("untimed.csv", "d\n1\n")
    fuse.write("dead.csv", "time,a\n0,ERROR\n")
    fuse.write("s.json", '{"sensor": []}')
    os.link("x.csv", "link.csv")
    assert message in fuse.error(*arguments)
    assert Path("x.csv").read_text() == HEADER + WIDE[0]


def test_the_plot_shows_every_sensor(fuse):
    from matplotlib import colors, image

    text = Path(EXAMPLE).read_text().replace("cheap", r"$\bad{ 温度$")
    assert fuse.run(fuse.write("x.csv", text), "--plot", "x.png") == 0
    pixels = image.imread("x.png")[:, :1200, :3]  # without the legend
    for color in ("C0", "C1", "C2", "black"):
        assert (np.abs(pixels - colors.to_rgb(color)).max(axis=2) < 0.15).sum() > 300


def test_progress_shows_on_a_terminal_and_is_wiped(fuse, monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    assert fuse.run(EXAMPLE) == 0
    *drawn, wiped, summary = terminal.getvalue().split("\r")
    assert "reading [####################] 100% 720 rows" in drawn
    assert wiped.isspace()
    assert summary.startswith("Fused 720 rows")


def test_standard_input_in_a_real_process(fuse):
    fuse.run(EXAMPLE)
    command = [sys.executable, "-m", "sensorfuse_app", "fuse", "-"]
    piped = subprocess.run(command, input=Path(EXAMPLE).read_bytes(), capture_output=True, check=True)
    assert piped.stdout.decode() == fuse.out


def test_the_server_does_not_pay_for_the_reader():
    heavy = {"openpyxl", "matplotlib", "pyarrow"}
    code = f"import sys, sensorfuse_app.inputs.files.upload; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_plot_is_drawn_though_nobody_reads_the_rows(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "sensorfuse_app", "fuse", EXAMPLE, "--plot", str(tmp_path / "x.svg")]
    finished = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, check=True)
    os.close(writing)
    assert "Fused 720 rows" in finished.stderr
    assert "<svg" in (tmp_path / "x.svg").read_text()
