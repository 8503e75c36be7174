"""However a table was saved, it reads like the clean one; or the message says why not."""

import gzip
import io
import json
import sys
from datetime import UTC, datetime, time, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensorfuse import BatchError, Spec
from sensorfuse_app.inputs.files import QUERY_OPTIONS, batch_from_bytes
from sensorfuse_app.problems import Problem
from tests.files.reading import read

HEADER = "time,süd,nord\n"
ROWS = "2024-03-13 10:00:00,20.1,20.5\n2024-03-13 10:01:00,-0.25,\n2024-03-13 10:02:00,1020.5,21\n"
CLEAN = HEADER + ROWS
TIMES = [1710324000, 1710324060, 1710324120]
READINGS = {"süd": [20.1, -0.25, 1020.5], "nord": [20.5, None, 21]}
EXPECTED = {"time": TIMES} | READINGS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
RECORDS = [dict(zip(EXPECTED, row, strict=True)) for row in zip(*EXPECTED.values(), strict=True)]

FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "gzip in two parts": gzip.compress(HEADER.encode()) + gzip.compress(ROWS.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "zeros after a power cut": CLEAN + "\0" * 500,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",\n", ",NA\n").replace(",", "    "),
    "comma and space": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "declared separator": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "decimal commas with tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas in quotes": "".join('"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()),
    "grouped by points": EUROPEAN.replace("1020", "1.020"),
    "grouped by spaces": EUROPEAN.replace("1020", "1\xa0020"),
    "grouped by commas": CLEAN.replace("1020.5", '"1,020.5"'),
    "minus sign": CLEAN.replace("-0.25", "−0.25"),
    "minus in brackets": CLEAN.replace("-0.25", "(0.25)"),
    "units in cells": CLEAN.replace(",20.5", ",20.5 °C").replace(",21", ",21°C"),
    "missing as a word": CLEAN.replace(",\n", ",kaputt\n"),
    "missing as an infinity": CLEAN.replace(",\n", ",-inf\n"),
    "short row": CLEAN.replace(",\n", "\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the data": HEADER + ROWS.replace("\n", ",\n"),
    "trailing separator in the header": HEADER.replace("\n", ",\n") + ROWS.rstrip(),
    "titles with keys": "Channel: 1\nChannel: 2\nGain=4\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n  \n"),
    "titles": "Export 7\nFrom,2024-03-13 09:00,\nSerial,1234\n\n" + CLEAN,
    "title that starts with a date": "2024-03-13 09:00,export\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "units row": HEADER + ",°C,°C\n" + ROWS,
    "logger's four lines": "TOA5,site,CR1000,7,prog\n" + HEADER + "TS,Deg C,Deg C\n,Avg,Avg\n" + ROWS,
    "group row": "When,Readings,\n" + CLEAN,
    "footer": CLEAN + "\nAverage,346.8,20.75\nExported by the logger, version 2\n",
    "header again": CLEAN.replace("\n2024-03-13 10:01", "\n" + HEADER + "2024-03-13 10:01"),
    "logger's message": CLEAN.replace("\n2024-03-13 10:01", "\nrebooting\n2024-03-13 10:01"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "text column with a line break": HEADER.replace("\n", ",note\n") + ROWS.replace("21\n", '21,"door\nopen"\n'),
    "index column": "," + HEADER + "".join(f"{index},{row}\n" for index, row in enumerate(ROWS.splitlines())),
    "newest first": HEADER + "".join(reversed(ROWS.splitlines(True))),
    "date and time apart": "Date,Time,süd,nord\n" + ROWS.replace(" ", ","),
    "calendar columns": "year,month,day,hour,minute,second,süd,nord\n"
    + ROWS.replace("2024-03-13 10:", "2024,3,13,10,").replace(":", ","),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json lines with NaN": "\n".join(map(json.dumps, RECORDS)).replace("null", "NaN"),
    "json array": json.dumps(RECORDS, indent=2),
    "json batch": json.dumps({"time": TIMES, "readings": READINGS}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(form):
    assert read(FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("  1.5  1.25\n -2.0 -2.5\n", {"column1": [1.5, -2], "column2": [1.25, -2.5]}),
        ("Wind at sea\n1.5,1.25\n2,2.5\n", {"column1": [1.5, 2], "column2": [1.25, 2.5]}),
        ("Gain,1.25\n2,2.5\n2,2.5\n", {"column1": [2, 2], "column2": [2.5, 2.5]}),
        ("1700000000,5,6\n1700000001,5,7\n", {"time": [17e8, 17e8 + 1], "column2": [5, 5], "column3": [6, 7]}),
        ("a,b\nabout 1,1.5\n2,2.5\n", {"a": [None, 2], "b": [1.5, 2.5]}),
        ("a,b\nNA,NA\n1,2\n,\nERROR,ERROR\nTotal,2\n", {"a": [None, 1, None], "b": [None, 2, None]}),
        ("Device,ABC\nSerial,123\na,b\n1,2\n2,3\n", {"a": [1, 2], "b": [2, 3]}),
        ("a,b\n°C,°C\n1,2\n", {"a": [1], "b": [2]}),
        ("a,b\n-,-\n1,2\n", {"a": [1], "b": [2]}),
        ("time,1,2\n0,20.5,20.25\n5,21,22\n", {"time": [0, 5], "1": [20.5, 21], "2": [20.25, 22]}),
        ("20.5\n21\nrebooting\n22\n", {"column1": [20.5, 21, None, 22]}),
        ("T,a\n0,1\n5,1\n", {"time": [0, 5], "a": [1, 1]}),
        ("t,u\n20,20\n21,20\n20,21\n", {"t": [20, 21, 20], "u": [20, 20, 21]}),
        ("time,t,u\n0,20,20\n1,21,20\n", {"time": [0, 1], "t": [20, 21], "u": [20, 20]}),
        ("name,value\nmax,1\nmoritz,1\nTotal,2\n", {"max": [1], "moritz": [1]}),
        ("level\n20,5\n21\n", {"level": [20.5, 21]}),
        ("a;b\n20,125;20,250\n", {"a": [20.125], "b": [20.25]}),
        ("a;b\n20.125;20.250\n", {"a": [20.125], "b": [20.25]}),
        ("a;b\n20,5;20.25\n", {"a": [20.5], "b": [20.25]}),
        ("a,b\n48.5 %H,49.5 %H\n", {"a": [48.5], "b": [49.5]}),
        ("a,b\n1 GiB,512 MiB\n768 MiB,768 MiB\n2 GiB,0 B\n", {"a": [1, 0.75, 2], "b": [0.5, 0.75, 0]}),
        ("a,b\n950 W,1.25 kW\n990 W,1.5 kW\n", {"a": [950, 990], "b": [1250, 1500]}),
        ("id,value\nprobe:1,20\nprobe:2,21\n", {"probe:1": [20], "probe:2": [21]}),
        ("a,a\n1,2\n", {"a (1)": [1], "a (2)": [2]}),
        ("t,a,b\n0,20.5,20.5\n1,20.5,20.5\n2,2", {"time": [0, 1, 2], "a": [20.5, 20.5, None], "b": [20.5, 20.5, None]}),
        ("time,a,b\n2024-01-01,ERROR,ERROR\n", {"time": [1704067200], "a": [None], "b": [None]}),
        ('{"a": 1}\n{"a": 2, "b": 2.5}\n', {"a": [1, 2], "b": [None, 2.5]}),
    ],
)
def test_odd_tables(text, expected):
    assert read(text) == expected


def test_a_row_of_groups_completes_repeated_names():
    text = ",North,,South,\ntime,Temp,RH,Temp,RH\n0,20,50,21,51\n"
    assert read(text, columns="temp") == {"time": [0], "North Temp": [20], "South Temp": [21]}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of numbers"),
        (bytes(range(256)), {}, "not a text file"),
        (b"\xd0\xcf\x11\xe0....", {}, "old or password-protected Excel"),
        (b"PK\x03\x04....", {}, "damaged workbook"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "damaged or unfinished gzip"),
        (gzip.compress(b"1,2\n" * 2**23, 1), {}, "unpacks to over 16,777,216 bytes"),
        (b"PAR1\x15....", {}, "damaged Parquet"),
        ('Plot Title: one\n#,"Date Time, GMT-05:00","Temp, °C (LGR S/N: 1, SEN S/N: 1)"\n', {}, "no rows of numbers"),
        ("a,b\n950 W,1.5 kW\n960 W,1.6\n970 W,1.7 kW\n", {}, "a in W; .* for b in kW"),
        ("a\n1.1 K\n950\n1.2 K\n", {}, "line 3.*lacks the unit"),
        ("time,a\n0,1.5 furlongs\n1,1.6 furlongs\n", {}, "'1.5 furlongs' are no numbers"),
        ("10:00:00 48,50\n10:00:01 48,51\n", {}, r"one reading or two; pass \?decimal=comma"),
        (CLEAN + "time,nord,süd\n2024-03-13 10:03:00,1,2\n", {}, "line 5: another table begins"),
        (CLEAN.replace("1020.5", "1.2.3"), {}, r"line 4, column 'süd': '1.2.3' is not a number"),
        (CLEAN.replace("1020.5", "68 °F"), {}, "line 4.*has a unit"),
        (HEADER + ROWS.replace(".", ","), {}, "line 2: has 5 cells, but the table has 3 columns"),
        (CLEAN.replace("-0.25", '"-0.25'), {}, "line 3: a cell opens a quote"),
        ("a\tb\n1,234\t1,250\n", {}, r"may be 1234 or 1.234; pass \?decimal=point"),
        ("left;right\n1234,5;1.250\n", {}, r"may be 1.25 or 1250"),
        ('{"a": 1}\n{"a": \n', {}, "line 2: not valid JSON"),
        ('{"a": 1}\n7\n', {}, "line 2: must be an object"),
        (CLEAN.encode("cp1252"), {"encoding": "ascii"}, r"not valid ascii text.*\?encoding="),
        (CLEAN, {"encoding": "hex"}, "no text encoding"),
        (CLEAN, {"colums": "a"}, "unknown query parameter 'colums'; did you mean 'columns'"),
        (CLEAN, {"dates": "us"}, r"\?dates= cannot be 'us'"),
        (CLEAN, {"timezone": "../Mars"}, "no time zone"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_refusals_name_the_cause(data, options, message):
    with pytest.raises(BatchError, match=message):
        read(data, **options)


def test_options_settle_what_is_ambiguous():
    assert read("a\tb\n1,234\t1,250\n", decimal="point") == {"a": [1234], "b": [1250]}
    assert read("a\tb\n1,234\t1,250\n", decimal="Comma") == {"a": [1.234], "b": [1.25]}
    assert list(read("юг,север\n1,1\n".encode("cp1251"), encoding="cp1251")) == ["юг", "север"]


def test_an_upload_is_bounded():
    assert len(batch_from_bytes(CLEAN.encode(), {}, Spec(), max_rows=3).values) == 3
    with pytest.raises(Problem, match=r"limit of 2 rows.*--max-rows"):
        batch_from_bytes(CLEAN.encode(), {}, Spec(), max_rows=2)


def test_chunk_borders_change_nothing(small_chunks):
    rows = [f'{step},{step}.5,{step + 1},"two\nlines"' if step % 3 else f"{step},{step}.5" for step in range(60)]
    table = read("time,a,b,note\n" + "\n".join(rows) + "\n")
    assert table["a"] == [step + 0.5 for step in range(60)]
    assert table["b"] == [step + 1 if step % 3 else None for step in range(60)]
    with pytest.raises(BatchError, match="line 102, column 'a'"):
        read("time,a,b,note\n" + "\n".join([*rows, "60,1x,2"]) + "\n")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_workbooks():
    cells = list(zip(*READINGS.values(), strict=True))
    table = [["time", *READINGS]] + [[datetime(2024, 3, 13, 10, row), *cells[row]] for row in range(3)]
    apart = [["date", "time", *READINGS]] + [[datetime(2024, 3, 13), time(10, row), *cells[row]] for row in range(3)]
    assert read(workbook(notes=[["Version", 2]], data=[["Title"], [], *([None, *row] for row in table)])) == EXPECTED
    assert read(workbook(one=table, two=apart), sheet="TWO") == EXPECTED
    with pytest.raises(BatchError, match=r"'one', 'two' all hold numbers.*\?sheet=one"):
        read(workbook(one=table, two=apart))


def parquet(columns):
    pyarrow.parquet.write_table(pa.table(columns), saved := io.BytesIO(), row_group_size=2)
    return saved.getvalue()


MOMENTS = [datetime.fromtimestamp(seconds, UTC) for seconds in TIMES]


@pytest.mark.parametrize(
    "times",
    [
        TIMES,
        pa.array(MOMENTS, pa.timestamp("ns")),
        pa.array(MOMENTS, pa.timestamp("ms", "Asia/Tokyo")),
        [moment.isoformat() for moment in MOMENTS],
        [timedelta(seconds=seconds) for seconds in TIMES],
    ],
)
def test_parquet(times):
    readings = {name: pa.array(values, pa.float32()) for name, values in READINGS.items()}
    others = {"tags": [[1], [], [2, 3]], "raw": [b"\xff"] * 3, "__index_level_0__": [4, 5, 9]}
    assert read(parquet({"time": times} | readings | others)) == EXPECTED


def test_long_and_nested_parquet():
    long = {"time": [0, 0, 1], "sensor": pa.array(["a", "b", "a"]).dictionary_encode(), "value": [1.5, 2.5, None]}
    assert read(parquet(long)) == {"time": [0, 1], "a": [1.5, None], "b": [2.5, None]}
    assert read(parquet({"hall": [{"a": 1.5, "b": 2.5}]})) == {"hall.a": [1.5], "hall.b": [2.5]}


def test_parquet_names_its_extra(monkeypatch):
    data = parquet(READINGS)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(BatchError, match=r"sensorfuse\[parquet\]"):
        read(data)


PIECES = [*',,,;\t\n\n\n "{}[]:#.-*', "time", "a", "b.x", "sensor", "value", "step", "year", "month", "date", "NA", "1"]
PIECES += ["20.5", "1,234", "1e400", "45000", "2024-10-27 02:30", "01/02/2024", "13.01.24", "23:59", "9" * 25, "°C"]
PIECES += ["a=", " b: ", "10:00:00 -> ", "X_Value", "Delta_X\t1\n", "TOA5", "MM", "EDT", "Logged"]
STARTS = ["", "time,a,b\n", "date,time,a\n", "sensor,time,value\n", '{"a":', "year,month,a\n", "a=1\na=2\n"]
STARTS += ["LabVIEW Measurement\nX_Value\ta\n", "site_no\tdatetime\t1_00010\n5s\t5d\t5n\n", "TOA5,a\n"]
STARTS += ["#YY MM DD hh ATMP\n", '#,"Time, GMT+01:00",a\n', ",,Temp\nDate,Time,Out\n", "10:00:00 -> 1\n" * 2]


@settings(max_examples=400)
@given(
    st.sampled_from(STARTS),
    st.lists(st.sampled_from(PIECES), max_size=30),
    st.dictionaries(
        st.sampled_from(sorted(QUERY_OPTIONS)),
        st.sampled_from(["a", "a,b", "none", "dmy", "serial", "CET"]),
        max_size=1,
    ),
)
def test_any_text_gives_a_batch_or_a_message(start, pieces, options):
    try:
        table = read(start + "".join(pieces), **options)
    except BatchError:
        return
    assert len({len(column) for column in table.values()}) == 1
