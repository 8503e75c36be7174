"""The table among what stands around it: preambles, comments, notes and other tables."""

import io
import re
import zipfile

import numpy as np
import pytest

from sensorfuse import BatchError
from sensorfuse.stopping import StoppedError, run_until
from sensorfuse_app.offline.plot import fences
from tests.files.reading import read
from tests.files.test_forms import workbook

TEN = 1773396000  # 2026-03-13 10:00 UTC
A, B = [20.1, 20.2, 20.3], [20.6, 20.7, 20.8]
TIMES = [TEN, TEN + 900, TEN + 1800]


def rows(pattern):
    return "".join(pattern.format(m=f"{15 * row:02}", a=A[row], b=B[row]) + "\n" for row in range(3))


TIMED, UNTIMED = "time,a,b\n" + rows("2026-03-13 10:{m},{a},{b}"), "a,b\n" + rows("{a},{b}")
NOTES = "Date,Note,Author\n" + "".join(f"2026-03-0{day},cleaned probe {day},me\n" for day in range(1, 9))
PREAMBLES = {
    "settings": "Version,4\nLanguage,en\nSystem ID,4711\nGain,1.5\nName,Barn\n,\n",
    "many settings": "Setting,Value\n" + "".join(f"Option {number},{number}.5\n" for number in range(40)),
    "bare numbers": "1773396000.0,4.0\n",
    "statistics": "Mean:,20.2,20.7\nDeviation:,0.1,0.1\n\n",
    "dated notes": NOTES + "\n",
    "dated notes without a gap": NOTES,
    "numbered notes": "Date,Visit,Note\n2026-03-01,1,new battery\n2026-03-02,2,moved it\n\n",
    "a calibration": "Date,Gain,Offset\n2026-03-01,1.01,0.2\n\n",
    "long comments": "".join(f"# coefficient {number} = 1.5; 2.5; 3.5\n" for number in range(400)),
}


@pytest.mark.parametrize("table", [TIMED, UNTIMED], ids=["timed", "untimed"])
@pytest.mark.parametrize("preamble", PREAMBLES)
def test_a_number_from_a_preamble_is_never_a_reading(preamble, table):
    assert read(PREAMBLES[preamble] + table) == read(table)
    assert read(workbook(data=[line.split(",") for line in (PREAMBLES[preamble] + table).splitlines()])) == read(table)


@pytest.mark.parametrize("table", [TIMED, UNTIMED], ids=["timed", "untimed"])
def test_notes_below_the_table_are_left_out(table):
    assert read(f"{table}\n{NOTES}") == read(table)


@pytest.mark.parametrize("preamble", ["100\n", "Rate,4.5\n", "# 1,2\n% 3,4\n"])
def test_a_table_without_a_header_starts_at_its_first_whole_row(preamble):
    assert read(preamble + rows("{a},{b}")) == {"column1": A, "column2": B}


@pytest.mark.parametrize(
    "text", ["1773396000.000000\n4.000000\n" + rows("{a}"), "1773396000, 1773396000\n32, 32\n" + rows("{a},{b}")]
)
def test_a_start_time_above_bare_numbers_is_refused(text):
    with pytest.raises(BatchError, match=r"line 1: .*may be a start time.*\?data_line="):
        read(text)
    assert read(text, data_line="3")["column1"] == A


def test_a_message_that_looks_like_a_header_loses_no_rows():
    lines = TIMED.splitlines(True)
    assert read("".join([*lines[:2], "Battery low,restarting,now\n", *lines[2:]])) == read(TIMED)


@pytest.mark.parametrize(
    "clock", ["03/13/2026 10.{m} AM", "13.03.2026 10.{m}", "13.3.2026 10.{m}.00", "2026-03-13;10.{m} a.m."]
)
def test_a_clock_with_dots(clock):
    names = "Date;Time" if ";" in clock else "Time period"
    assert read(f"Version;4\n{names};a;b\n" + rows(clock + ";{a};{b}")) == {"time": TIMES, "a": A, "b": B}


def test_dates_in_an_unknown_spelling_do_not_become_steps():
    text = "Period,a,b\n" + rows("13.03.2026T10h{m},{a},{b}")
    with pytest.raises(BatchError, match="column 'Period' is not a time"):
        read(text)
    assert read(text, time_column="none") == {"a": A, "b": B}


COMMENTS = {
    "numbered from 0": "* Cast 7\n# name 0 = a: Temperature [ITS-90, deg C]\n# name 1 = b: Temperature, 2 [deg C]\n"
    "# span 0 = 20.1, 20.3\n# span 1 = 20.6, 20.8\n# start = Mar 13 2026 10:00:00 [header]\n*END*\n",
    "numbered from 1": "% Column 1: a\n% Column 2: b\n% end of header\n",
    "a list with a lead": "# Logged by the rig in the barn\n# Fields: a b\n# rate = 4\n",
    "a list with commas": "// a, b\n",
    "bare": "#a b\n",
}


@pytest.mark.parametrize("separator", ["   ", "\t", ","])
@pytest.mark.parametrize("comments", COMMENTS)
def test_names_may_stand_in_comments(comments, separator):
    assert read(COMMENTS[comments] + rows("{a}" + separator + "{b}")) == {"a": A, "b": B}


def test_a_description_gives_a_second_name_and_the_unit():
    text = COMMENTS["numbered from 0"] + rows("{a} {b}")
    assert read(text, columns="temperature") == {"a": A, "b": B}
    with pytest.raises(BatchError, match=r"a in °C.*b in °F"):
        read(text.replace("[deg C]", "[deg F]"))


SECOND = "Mean:,1.5,2.5,3.5\n\ntime,depth,a,b\n" + rows("2026-03-13 11:{m},0.5,{b},{a}")


@pytest.mark.parametrize(
    ("text", "second", "later"),
    [
        (TIMED + SECOND, 7, {"time": [time + 3600 for time in TIMES], "a": B, "b": A}),
        (f"{UNTIMED}\nb,a\n" + rows("{a},{b}"), 6, {"a": B, "b": A}),
    ],
)
def test_of_two_tables_of_readings_the_user_chooses(text, second, later):
    with pytest.raises(BatchError, match=rf"another table begins.*\?header_line=1 or \?header_line={second}"):
        read(text)
    assert {"a": A, "b": B}.items() <= read(text, header_line="1").items()
    assert read(text, header_line=str(second), columns="a,b") == later


def test_another_table_far_into_the_file(small_chunks):
    text = "time,a\n" + "".join(f"{row},1.5\n" for row in range(50)) + "time,b\n" + "99,2.5\n" * 50
    with pytest.raises(BatchError, match="line 52: another table"):
        read(text)
    assert read(text, header_line="1") == {"time": list(range(50)), "a": [1.5] * 50}


def test_the_lines_can_always_be_given():
    chaos = 'Probe 3/4" long;1;2\n"open quote\n' + "7;8;9\n" * 1500
    assert read(chaos + TIMED, header_line="1503") == read(TIMED)
    assert read("a,b\n1,2\n" + rows("{a},{b}"), header_line="1", data_line="3") == {"a": A, "b": B}
    wordy = "left probe right probe\n" + rows("{a} {b}")
    with pytest.raises(BatchError, match=r"4 words for 2 columns.*\?header_line=none and \?data_line=2"):
        read(wordy)
    assert read(wordy, header_line="none", data_line="2") == {"column1": A, "column2": B}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"header_line": "0"}, "counted from 1"),
        ({"data_line": "none"}, "counted from 1"),
        ({"header_line": "3", "data_line": "3"}, "must come after"),
        ({"header_line": "1"}, "line 1 is empty"),
        ({"data_line": "9"}, "from line 9 on, it has no rows"),
    ],
)
def test_wrong_lines_are_refused(options, message):
    with pytest.raises(BatchError, match=message):
        read("\n" + TIMED, **options)


@pytest.mark.parametrize("names", ["Unit,s,Unit,q,Unit", ",s,,q,", "p unit,s,s unit,q,q unit"])
def test_a_column_of_units_after_each_value(names):
    text = f"time,p,{names}\n" + rows("2026-03-13 10:{m},{a},kW,{b},kVA,{a},kVAr")
    with pytest.raises(BatchError, match=r"p in kW;.* s in kVA;.* q in kvar"):
        read(text)
    assert read(text.replace("kVAr", "kW").replace("kVA", "kW")) == {"time": TIMES, "p": A, "s": B, "q": A}
    with pytest.raises(BatchError, match="line 4: has both 'kW' and 'W'"):
        read(text.replace("20.3,kW", "20300,W"), columns="p")


def test_what_cannot_be_read_is_skipped_only_when_asked(fuse):
    damage = "2026-03-1# 10:40,1,2\n2026-03-13 10:41,1,2,3\n2026-03-13 10:45,2.0.4,20.9\n"
    name = fuse.write("x.csv", TIMED + damage)
    assert "--unreadable skip" in fuse.error(name)
    assert fuse.table(name, "--unreadable", "skip")["time"] == list(map(str, [*TIMES, TEN + 2700]))
    assert "2 rows that could not be read: line 5 ('2026-03-1# 10:40'), line 6 (4 cells)" in fuse.err
    assert "1 cell without a number: '2.0.4'" in fuse.err


def test_a_name_takes_in_the_columns_that_have_it_as_a_word():
    text = "Temperature,Temperature 2,Shelf Temperature,Temperature max,Humidity,Shelf Humidity\n20,21,22,30,50,51\n"
    assert list(read(text, columns="Temperature")) == ["Temperature", "Temperature 2", "Shelf Temperature"]
    assert list(read(text, columns='"Temperature"')) == ["Temperature"]
    assert list(read(text, columns="Temperature,Temperature 2")) == ["Temperature", "Temperature 2"]
    assert read(text, columns="Temperature,Humidity")["Shelf/Humidity"] == [51]


def test_a_place_in_a_title_keeps_its_summer_time_without_a_note(fuse):
    table = fuse.table(fuse.write("x.csv", "Time zone,Europe/Berlin\ntime,a\n2026-01-01 01:00,1\n2026-07-01 02:00,1\n"))
    assert [int(time) % 86400 for time in table["time"]] == [0, 0]
    assert "all year" not in fuse.err


def with_results(data, result, calculated):
    """A workbook whose formulas have this result stored, as XlsxWriter stores 0, or as a spreadsheet saves it."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
        for name in old.namelist():
            part = re.sub(rb"</f><v ?/?>(</v>)?", b"</f><v>%s</v>" % result, old.read(name))
            new.writestr(name, part.replace(b'fullCalcOnLoad="1"', b"") if calculated else part)
    return saved.getvalue()


def test_formulas_that_were_never_calculated_are_no_readings():
    data = workbook(data=[["a", "b"], [0, "=A2*2"], [0.5, "=A3*2"]])
    for result in (b"", b"0"):
        with pytest.raises(BatchError, match=r"line 2, column 'b': .*never calculated.*save it first"):
            read(with_results(data, result, calculated=False), unreadable="skip")
        assert read(with_results(data, result, calculated=False), columns="a") == {"a": [0, 0.5]}
    assert read(with_results(data, b"0", calculated=True))["b"] == [0, 0]
    assert read(with_results(data, b"1", calculated=False))["b"] == [1, 1]


@pytest.mark.parametrize("data", [TIMED, workbook(data=[["a"], [1]])], ids=["text", "workbook"])
def test_reading_can_be_stopped(data):
    with pytest.raises(StoppedError):
        run_until(lambda: True, lambda: read(data))


def test_a_spike_does_not_flatten_the_plot(fuse):
    wave = 20 + np.sin(np.arange(60) / 5)
    spiked = np.where(np.arange(60) == 40, 850, wave + 3)
    low, high = fences(wave, [wave, spiked])
    assert 10 < low < wave.min() < wave.max() + 3 < high < 35
    name = fuse.write(
        "x.csv", "a,b,c\n" + "".join(f"{a},{a + 0.1},{c - 3}\n" for a, c in zip(wave, spiked, strict=True))
    )
    assert fuse.run(name, "--plot", "x.svg") == 0
    ticks = re.findall(r"<!-- ([\d.]+) -->", (fuse.folder / "x.svg").read_text())
    assert max(map(float, ticks)) <= 60
