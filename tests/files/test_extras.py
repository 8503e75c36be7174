"""Stated standard deviations and covariates, from every layout."""

import json

import numpy as np
import pytest

from sensorfuse import BatchError, Fuser
from tests.files.reading import assert_same, read

STATED = {"time": [0, 1], "a": [1, 3], "b": [2, 4], "a std": [0.5, None], "b std": [0.25, 2]}
PLANE = {"model": {"kind": "motion", "axes": ["x", "y"]}}


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,a,a.std,b,b.std\n0,1,0.5,2,0.25\n1,3,,4,2\n", {}),
        ("time,B.Std,a,b,A.STD\n1,2,3,4,0\n0,0.25,1,2,0.5\n", {}),
        ("time,a,a.std,b,b.std,c,c.std\n0,1,0.5,2,0.25,9,9\n1,3,,4,2,9,9\n", {"columns": "a,b"}),
        ("time,a,a_acc,b,b acc\n0,1,0.5,2,0.25\n1,3,,4,2\n", {"std_column": "acc"}),
        ("time,sensor,value,std\n0,a,1,0.5\n0,b,2,0.25\n1,a,3,\n1,b,4,2\n", {}),
        ("time,sensor,temp,temp.std,rh\n0,a,1,0.5,9\n0,b,2,0.25,9\n1,a,3,,9\n1,b,4,2,9\n", {"columns": "temp"}),
        (
            "time,sensor,quantity,value,std\n0,a,p,1,0.5\n0,a,q,9,9\n0,b,p,2,0.25\n1,a,p,3,\n1,b,p,4,2\n",
            {"columns": "p"},
        ),
        (lines({"time": 0, "a": 1, "a.std": 0.5, "b": 2, "b.std": 0.25}, {"time": 1, "a": 3, "b": 4, "b.std": 2}), {}),
        (
            lines({"time": [0, 1], "readings": {"a": [1, 3], "b": [2, 4]}, "std": {"a": [0.5, None], "b": [0.25, 2]}}),
            {},
        ),
    ],
)
def test_stated_stds_in_every_layout(text, options):
    assert read(text, **options) == STATED


def test_a_sensors_std_serves_the_channels_without_their_own():
    found = read("time,p.x,p.y,p.std,p.y.std\n0,1,2,5,7\n", PLANE)
    assert found == {"time": [0], "p/x": [1], "p/y": [2], "p/x std": [5], "p/y std": [7]}


def test_a_bare_number_in_a_batch_serves_all_rows_and_channels():
    place = {"x": [1, 2], "y": [3, 4]}
    found = read(lines({"readings": {"p": place, "q": place}, "std": {"p": 5, "q": 6}, "covariates": {"rh": 80}}))
    assert (found["p/y std"], found["q/x std"], found["rh"]) == ([5, 5], [6, 6], [80, 80])


def test_a_std_is_replaced_together_with_its_reading():
    found = read("time,a,a.std\n0,1,0.5\n0,2,\n1,3,0.5\n1,,9\n")
    assert found == {"time": [0, 1], "a": [2, 3], "a std": [None, 0.5]}


def test_sensors_that_never_share_a_time_are_still_told_apart():
    assert list(read("time,who,level,std\n0,a,1,1\n1,b,2,1\n2,a,1,1\n")) == ["time", "a", "b", "a std", "b std"]


@pytest.mark.parametrize(
    ("text", "options", "names"),
    [
        ("a.mean,a.std,b.mean,b.std\n1,2,3,4\n", {}, ["a/mean", "a/std", "b/mean", "b/std"]),
        ("a,a.std,b,b.std\n1,2,3,4\n", {"columns": "a.std,b.std"}, ["a.std", "b.std"]),
        ("a,a.std,b,b.std\n1,2,3,-4\n", {"std_column": "none"}, ["a", "b"]),
        ("time,who,wind.std\n0,a,1\n1,b,2\n2,a,1\n", {}, ["time", "a", "b"]),
        ("a,b,std\n1,2,3\n", {"columns": "a,b"}, ["a", "b"]),
        ("Wind,Wind_Std\n1,2\n", {"columns": "Wind"}, ["Wind"]),
    ],
)
def test_what_is_no_stated_std(text, options, names):
    assert list(read(text, **options)) == names


def test_a_grid_of_names_says_how_to_make_its_std_an_accuracy(fuse):
    name = fuse.write("x.csv", "a.x,a.y,a.std,b.x,b.y,b.std\n1,2,3,1,2,4\n")
    assert "estimate.std" in fuse.table(name)
    assert "pass --std-column std" in fuse.err
    assert "estimate.std" not in fuse.table(name, "--std-column", "std")
    assert "Stated std: a from 'a.std', b from 'b.std'" in fuse.err


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,a.std\n1,2\n1,-2\n", {}, r"line 3, column 'a.std': .* cannot be negative.*\?std_column=none"),
        ("a (m),a.std (cm)\n1,2\n", {}, r"'a.std \(cm\)' is in cm; convert it to m"),
        ("a,accuracy\n1,2\n", {"std_column": "acuracy"}, "did you mean 'accuracy'"),
        ("a,rh\n1,2\n", {"covariates": "hr2"}, "no column of numbers is called 'hr2'"),
        ("a,a.rh,b,b.rh\n1,2,3,4\n", {"covariates": "rh"}, r"any of a.rh, b.rh; choose, as in \?covariates=a.rh"),
        ("time,rh\n1,2\n", {"covariates": "rh"}, "only covariates"),
        ("a,rh\n1,2\n1,2.3.4\n", {"covariates": "rh"}, "line 3, column 'rh'"),
    ],
)
def test_mistakes_get_a_message(text, options, message):
    with pytest.raises(BatchError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "time,a,RH (%),b\n0,1,80,2\n1,3,,4\n",
        "time,sensor,value\n0,a,1\n0,rh,80\n0,b,2\n1,a,3\n1,b,4\n",
        "time,a,b,covariates.rh\n0,1,2,80\n1,3,4,\n",
    ],
)
def test_covariates_by_option_or_by_the_specs_effects(text):
    expected = {"time": [0, 1], "a": [1, 3], "b": [2, 4], "rh": [80, None]}
    assert read(text, covariates="rh") == expected
    assert read(text, {"sensors": {"a": {"effects": {"rh": 0.1}}}}) == expected


def test_a_covariate_that_the_spec_needs_is_asked_for():
    text, spec = "a,a rh\n1,80\n", {"sensors": {"a": {"effects": {"rh": 0.1}}}}
    with pytest.raises(BatchError, match=r"corrects the sensors for 'rh'.*\?covariates=rh%3DCOLUMN.*=none"):
        read(text, spec)
    assert read(text, spec, covariates="rh=a rh") == {"a": [1], "rh": [80]}
    assert read(text, spec, covariates="none", columns="a") == {"a": [1]}


def test_files_give_the_librarys_result(fuse, small_chunks):
    random, time = np.random.default_rng(0), np.arange(60.0)
    a, b, stds, rh = (random.uniform(low, high, 60).round(2) for low, high in ((9, 11), (9, 11), (0.1, 1), (40, 90)))
    rh[time % 7 > 0] = np.nan
    spec = {"sensors": {"a": {"effects": {"rh": 0.01}}}}
    names = [
        fuse.write(name, header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True)))
        for name, header, columns in (
            ("a.csv", "time,level,std", (time, a, stds)),
            ("b.csv", "time,level", (time, b)),
            ("weather.csv", "time,rh", (time[::7], rh[::7])),
        )
    ]
    table = fuse.table(*names, "--spec", fuse.write("s.json", json.dumps(spec)))
    assert_same(table, Fuser(spec).update({"a": a, "b": b}, time, std={"a": stds}, covariates={"rh": rh}))
    assert "Stated std: a from 'std'\nCovariates: rh\n" in fuse.err


def test_covariates_without_a_reference_are_said_to_be_idle(fuse):
    fuse.table(fuse.write("x.csv", "a,b,rh\n1,1,50\n"), "--covariates", "rh")
    assert "learned only beside a reference" in fuse.err
