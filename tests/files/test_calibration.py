"""The calibration job: against a reference, into a spec, and from that onto a deployment."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from examples import simulate
from sensorfuse import BatchError, Fuser
from sensorfuse_app.offline.pairing import paired
from tests.files.reading import EXAMPLES, read, scores
from tests.servers import Server

COLOCATION, DEPLOYMENT = (str(EXAMPLES / name) for name in ("colocation.csv", "deployment.csv"))
JOB = ("--reference", "lab", "--covariates", "rh", "--save-spec", "cal.json")
STEPS = np.arange(240)
TRUTH = 20 + 5 * np.sin(STEPS / 6)


def printed(text, word):
    """The summary's table with this word in its heading, by sensor and heading."""
    heading, *rows = next(part for part in text.split("\n\n") if re.match(f"sensor .*{word}", part)).splitlines()
    cells = [re.split("  +", line) for line in (heading, *rows)]
    return {row[0]: dict(zip(cells[0], row, strict=False)) for row in cells[1:]}


def table(columns, noise=0.05):
    values = np.column_stack(list(columns.values())) + np.random.default_rng(0).normal(0, noise, (240, len(columns)))
    rows = (",".join(map(str, [step, *row.round(3)])) for step, row in zip(STEPS, values, strict=True))
    return "\n".join([",".join(["time", *columns]), *rows, ""])


def test_the_examples_are_what_their_generator_writes():
    for name, text in simulate.files().items():
        assert (EXAMPLES / name).read_text(encoding="utf-8") == text


def test_the_whole_job(fuse, tmp_path):
    fuse.table(COLOCATION, *JOB, "--plot", "x.svg")
    figures, errors = printed(fuse.err, "gain"), scores(fuse.err)
    saved = json.loads(Path("cal.json").read_text())
    for name, gain, effect, noise in (("optical", 1.4, 0.15, 1.2), ("raw", 38, 2.5, 45)):
        assert float(figures[name]["gain"]) == pytest.approx(gain, rel=0.05)
        assert float(figures[name]["effect of rh"]) == pytest.approx(effect, rel=0.2)
        assert float(figures[name]["offset"]) == pytest.approx(saved["sensors"][name]["offset"], rel=0.001)
        assert float(errors[name]["RMSE after"]) == pytest.approx(np.hypot(noise / gain, 0.3), rel=0.2)
    assert (
        float(errors["(fused)"]["RMSE after"])
        < float(errors["optical"]["RMSE after"])
        < float(errors["optical"]["RMSE before"])
    )
    assert "rows not yet fitted" in Path("x.svg").read_text()

    columns, fuser = (
        read(Path(COLOCATION).read_text(), columns="lab,optical,raw,rh"),
        Fuser({"sensors": {"lab": {"reference": True}}}),
    )
    time, humidity = columns.pop("time"), columns.pop("rh")
    fuser.update(columns, time, covariates={"rh": humidity})
    learned = fuser.learned
    assert learned["sensors"].pop("lab")
    assert all(sensor.pop("status") for sensor in learned["sensors"].values())
    assert saved == learned

    deployed = np.array(fuse.table(DEPLOYMENT, "--spec", "cal.json")["estimate"], float)
    truth = simulate.dust_and_humidity(np.random.default_rng(simulate.SEED))[0][simulate.HOURS_BESIDE :]
    assert np.sqrt(np.mean((deployed - truth) ** 2)) < 1.2 / 1.4
    assert "Note" not in fuse.err
    with Server(tmp_path) as server:
        session = server.http.post("/v1/sessions", content=Path("cal.json").read_bytes()).json()["id"]
        body = {"content": Path(DEPLOYMENT).read_bytes(), "headers": {"Content-Type": "text/csv"}}
        answer = server.http.post(f"/v1/sessions/{session}/measurements", **body).json()
    np.testing.assert_allclose(answer["estimate"]["value"], deployed)


def test_no_row_is_scored_by_a_fit_that_has_seen_it(fuse):
    """A jump of 3 in the last of the 8 scored blocks must show in full."""
    name = fuse.write("x.csv", table({"lab": TRUTH, "a": TRUTH + 1 + 3 * (STEPS >= 220)}))
    fuse.table(name, "--reference", "lab")
    errors = scores(fuse.err)["a"]
    assert errors["count"] == "160"
    assert float(errors["RMSE before"]) == pytest.approx(np.sqrt((7 * 1 + 4**2) / 8), rel=0.02)
    assert float(errors["RMSE after"]) == pytest.approx(np.sqrt(3**2 / 8), rel=0.03)


def test_the_scores_do_not_depend_on_the_batches(fuse, request):
    humidity = np.where(STEPS % 9 == 0, 60 + 20 * np.cos(STEPS), np.nan)
    text = table(
        {"lab": np.where(STEPS < 200, TRUTH, np.nan), "a": TRUTH + humidity[STEPS // 9 * 9] / 10, "rh": humidity}
    )
    fuse.table(fuse.write("x.csv", text), *JOB)
    whole = scores(fuse.err)
    request.getfixturevalue("small_chunks")
    fuse.table("x.csv", *JOB)
    assert scores(fuse.err) == whole
    assert float(whole["a"]["RMSE after"]) < 0.3


def test_other_units_beside_a_reference(fuse):
    name = fuse.write("x.csv", table({"Lab (°C)": TRUTH, "probe (mV)": 500 - 10 * TRUTH}))
    assert "different quantities or units" in fuse.error(name)
    fuse.table(name, "--reference", "lab", "--save-spec", "cal.json")
    assert scores(fuse.err)["probe (mV)"]["RMSE before"] == "-"
    assert "Unit: °C" in fuse.err
    alone = fuse.write("y.csv", table({"probe (mV)": 500 - 10 * TRUTH, "battery": 3 + 0 * TRUTH}))
    assert np.abs(np.array(fuse.table(alone, "--spec", "cal.json")["estimate"], float) - TRUTH).mean() < 0.1
    assert "Unit: °C" in fuse.err


def test_a_calibration_takes_its_own_sensors_and_no_others(fuse):
    name = fuse.write("x.csv", table({"lab": TRUTH, "a": TRUTH + 1, "b": np.where(STEPS < 9, TRUTH, np.nan)}))
    fuse.table(name, "--reference", "lab", "--save-spec", "cal.json")
    assert "too few readings were taken together with the reference's to rely on: b 9" in fuse.err
    assert "weight.c" not in fuse.table(fuse.write("y.csv", "time,a,c\n0,21,20\n"), "--spec", "cal.json")
    assert "not fused: c\nNote: no column was taken for the spec's b" in fuse.err
    assert np.float64(
        fuse.table(fuse.write("a.csv", "time,level\n0,21\n"), "--spec", "cal.json")["estimate"][0]
    ) == pytest.approx(20, abs=0.3)
    fuse.table(
        fuse.write("later.csv", table({"lab": TRUTH, "a": TRUTH + 3})), "--spec", "cal.json", "--reference", "lab"
    )
    assert float(scores(fuse.err)["a"]["RMSE after"]) == pytest.approx(2, abs=0.1)
    renamed = fuse.write("z.csv", "time,c\n0,21\n")
    for more in ([], ["--columns", "c"]):
        assert "no column is named after a sensor of the spec (a, b)" in fuse.error(
            renamed, "--spec", "cal.json", *more
        )


def test_the_reference_among_other_columns(fuse):
    name = fuse.write("x.csv", table({"a.pm": TRUTH, "a.rh": 50 - TRUTH, "lab.pm": TRUTH, "lab.rh": 50 - TRUTH}))
    for columns in ("pm", "a.pm,lab.pm"):
        assert fuse.sensors(name, "--reference", "lab", "--columns", columns) == ["lab.pm", "a.pm"]
    assert fuse.sensors(name, "--reference", "lab.pm", "--columns", "a.pm") == ["lab.pm", "a.pm"]
    fuse.table(name, "--reference", "lab")
    assert all("(fused)" in scores(fuse.err, channel) for channel in ("pm", "rh"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([COLOCATION, "--reference", "lab"], "pass --covariates rh to correct the sensors for that"),
        ([COLOCATION, "--reference", "labb"], "did you mean 'lab'"),
        ([COLOCATION, *JOB, "--out", "cal.json.csv", "--save-spec", "cal.json.csv"], "would overwrite"),
        (["apart.csv", "--reference", "lab", "--save-spec", "cal.json"], "no sensor read at the same time"),
    ],
)
def test_mistakes_get_a_message_and_save_nothing(fuse, arguments, message):
    fuse.write("apart.csv", "time,lab,a\n0,1,\n1,1,\n8,,1\n9,,1\n")
    assert message in fuse.error(*arguments)
    assert not list(fuse.folder.glob("cal*"))


def test_an_upload_takes_other_units_only_beside_a_reference():
    text = table({"lab": TRUTH, "adc": 900 * TRUTH})
    assert list(read(text, {"sensors": {"lab": {"reference": True}}})) == ["time", "lab", "adc"]
    with pytest.raises(BatchError, match="different quantities"):
        read(text, {"sensors": ["lab"]})


def test_readings_pair_with_the_nearest_of_the_denser_series():
    dense, sparse = np.arange(10.0), np.array([0.4, 3.0, 6.6, 12.0])
    values = np.where(dense == 3, np.nan, 1.0)
    assert np.array(paired(sparse, sparse, dense, values)).tolist() == [[0, 2], [0, 7]]
    assert np.array(paired(dense, values, sparse, sparse)).tolist() == [[0, 7], [0, 2]]
