"""The result with dates: `--time-format iso` and `--out fused.xlsx`."""

from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

from sensorfuse_app.offline import sheet
from tests.files.reading import read

ROWS = "".join(f"2026-03-13 10:{row:02}:00,20.{row % 7},20.{row % 5}\n" for row in range(40))


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["2026-03-13 10:00"], [], ["2026-03-13T10:00:00Z"]),
        (["1850-01-01 00:00"], [], ["1850-01-01T00:00:00Z"]),
        (["1773396000", "1773396000.125"], [], ["2026-03-13T10:00:00.000Z", "2026-03-13T10:00:00.125Z"]),
        (["1773396000.000001"], [], ["2026-03-13T10:00:00.000001Z"]),
        (
            ["2024-10-27T00:30Z", "2024-10-27T01:30Z"],
            ["--timezone", "Europe/Berlin"],
            ["2024-10-27T02:30:00+02:00", "2024-10-27T02:30:00+01:00"],
        ),
    ],
)
def test_iso_times(fuse, cells, options, expected):
    name = fuse.write("x.csv", "time,a\n" + "".join(f"{cell},1.5\n" for cell in cells))
    plain = fuse.table(name, *options)
    assert fuse.table(name, *options, "--time-format", "iso") == plain | {"time": expected}
    assert fuse.table(name, *options, "--time-format", "unix") == plain


def saved(fuse, text, *options):
    assert fuse.run(fuse.write("x.csv", text), "--out", "fused.xlsx", *options) == 0, fuse.err
    return list(openpyxl.load_workbook("fused.xlsx").active.iter_rows())


def test_a_workbook_has_dates_and_the_numbers_of_the_csv(fuse, small_chunks):
    header, *rows = saved(fuse, "time,a,b\n" + ROWS, "--timezone", "Europe/Berlin")
    table = fuse.table("x.csv", "--timezone", "Europe/Berlin")
    assert [cell.value for cell in header] == ["time (Europe/Berlin)", *list(table)[1:]]
    times, *columns = ([cell.value for cell in column] for column in zip(*rows, strict=True))
    assert times == [datetime(2026, 3, 13, 10, row) for row in range(40)]
    for name, column in zip(list(table)[1:], columns, strict=True):
        assert column == (table[name] if name == "status" else pytest.approx(list(map(float, table[name])), rel=1e-14))
    assert read(Path("fused.xlsx").read_bytes(), columns="estimate")["time"] == list(map(float, table["time"]))


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_a_workbook_shows_the_digits_that_the_error_bears_out(fuse, scale):
    rows = "".join(f"{row},{(200 + row % 7) * scale:g},{(200 + row % 5) * scale:g}\n" for row in range(40))
    time, estimate, std, _, weight, _ = saved(fuse, "time,a,b\n" + rows)[20]
    assert (time.value, weight.number_format) == (19, "0.000")
    assert estimate.number_format == std.number_format
    last_digit = 10.0 ** -len(std.number_format.partition(".")[2])
    assert min(1, std.value / 1000) <= last_digit < std.value


def test_times_that_a_spreadsheet_has_no_dates_for_stay_text(fuse):
    _, early, late = saved(fuse, "time,a\n1850-01-01,1.5\n1950-01-01,1.5\n")
    assert (early[0].value, late[0].value) == ("1850-01-01T00:00:00Z", datetime(1950, 1, 1))


@pytest.mark.parametrize(("form", "expected"), [("unix", 1773396000), ("iso", "2026-03-13T10:00:00Z")])
def test_a_workbook_takes_the_time_format(fuse, form, expected):
    assert saved(fuse, "time,a,b\n" + ROWS, "--time-format", form)[1][0].value == expected


def test_names_stay_text_in_a_workbook(fuse):
    header = saved(fuse, "time,=1+1,b\x1b\n" + ROWS)[0]
    assert [cell.value for cell in header[-2:]] == ["weight.=1+1", r"weight.b\x1b"]
    assert {cell.data_type for cell in header} == {"s"}


def test_too_many_rows_leave_no_workbook(fuse, small_chunks, monkeypatch):
    monkeypatch.setattr(sheet, "MOST_ROWS", 39)
    assert "give --out a .csv name" in fuse.error(fuse.write("x.csv", "time,a,b\n" + ROWS), "--out", "fused.xlsx")
    assert [path.name for path in fuse.folder.iterdir()] == ["x.csv"]
