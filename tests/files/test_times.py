"""Spellings of time, and clocks that show a time twice."""

import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from sensorfuse import BatchError
from tests.files.reading import read

BERLIN = ZoneInfo("Europe/Berlin")


def times(*cells, name="time", **options):
    return read(f'"{name}",a\n' + "".join(f'"{cell}",1\n' for cell in cells), **options)["time"]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f%z",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y-%m-%dt%H:%M:%Sz",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y%m%d",
        "%Y/%m/%d %H:%M",
        "%Y-%m",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y, %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d-%b-%y %H:%M",
        "%d %B %Y",
        "%b %d, %Y %H:%M:%S UTC",
        "%a, %d %b %Y %H:%M:%S %z",
        "%a %b %d %H:%M:%S %Y",
    ],
)
def test_spellings_agree_with_strptime(form):
    chance = random.Random(form)
    moments = [
        datetime.fromtimestamp(chance.uniform(0, 2e9), timezone(timedelta(minutes=30 * chance.randint(-20, 20))))
        for _ in range(60)
    ]
    cells = [moment.strftime(form) for moment in moments]
    parsed = [datetime.strptime(cell, form) for cell in cells]
    assert times(*cells) == sorted({moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in parsed})


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("Timestamp", ["1700000000500"], [1700000000.5]),
        ("time (ms)", ["0", "250"], [0, 0.25]),
        ("millis", ["1500"], [1.5]),
        ("Time [min]", ["1.5"], [90]),
        ("time_s", ["45000"], [45000]),
        ("Date", ["45364.4166666667"], [1710324000]),
        ("Year", ["1970", "1971"], [0, 365 * 86400]),
        ("stamp", ["13. März 2024 10:00"], [1710324000]),
        ("time", ["2024-03-12 24:00"], [1710288000]),
        ("time", ["01.02.1970"], [31 * 86400]),
        ("time", ["23:59:59", "00:00:01"], [86399, 86401]),
        ("time", ["00:02", "00:01", "23:59", "23:58"], [86280, 86340, 86460, 86520]),
    ],
)
def test_what_the_name_and_the_order_tell(name, cells, expected):
    assert times(*cells, name=name) == expected


def test_day_or_month_first_is_asked():
    with pytest.raises(BatchError, match=r"'01/02/1970'.*\?dates=dmy for day first or \?dates=mdy"):
        times("01/02/1970")
    assert times("01/02/1970", dates="dmy") == [31 * 86400]
    assert times("01/02/1970", dates="mdy") == [86400]
    assert times("70/01/02", dates="ymd") == [86400]


def test_one_date_anywhere_settles_the_order(small_chunks):
    early = [f"01/02/1970 00:{minute:02}" for minute in range(50)]
    assert times(*early, "01/13/1970")[0] == 86400
    assert times(*early, "13/02/1970")[0] == 31 * 86400
    assert read("1/1/1970 to 1/31/1970\ntime,a\n1/2/1970,5\n")["time"] == [86400]
    with pytest.raises(BatchError, match="more than one order"):
        times(*(f"1970-01-01 00:{minute:02}" for minute in range(50)), "01/02/1970")


def test_serial_dates_or_seconds_is_asked():
    with pytest.raises(BatchError, match=r"\?dates=serial or \?dates=seconds"):
        times("45364.5")
    assert times("45364.5", dates="serial") == [1710331200]
    assert times("45364.5", dates="seconds") == [45364.5]


@pytest.mark.parametrize("cell", ["2024-02-30", "2024-01-01 25:00", "soon", "", "10:00"])
def test_readings_without_a_time_are_not_dropped(cell):
    with pytest.raises(BatchError, match=r"line 3: .*\?time_column="):
        times("2024-01-01", cell, "2024-01-03", "2024-01-04")


def test_the_time_column_can_be_chosen():
    text = "opened,closed,a\n1970-01-01 00:00,1970-01-01 00:01,5\n"
    with pytest.raises(BatchError, match="'opened' and 'closed' all hold times"):
        read(text)
    assert read(text, time_column="Closed") == {"time": [60], "a": [5]}
    assert read(text, time_column="none") == {"a": [5]}
    with pytest.raises(BatchError, match="did you mean 'closed'"):
        read(text, time_column="close")


def autumn(step):
    seconds = [1729980000 + step * row for row in range(6 * 3600 // step)]  # 00:00 to 05:00 on 27 October 2024
    return seconds, [f"{datetime.fromtimestamp(time, BERLIN):%Y-%m-%d %H:%M}" for time in seconds]


@pytest.mark.parametrize("step", [300, 3600])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_repeated_hour_keeps_both_passes(small_chunks, step, direction):
    seconds, shown = autumn(step)
    rows = [f"{sensor},{cell},{row}\n" for sensor in "ab" for row, cell in list(enumerate(shown))[::direction]]
    numbers = list(range(len(seconds)))
    expected = {"time": seconds, "a": numbers, "b": numbers}
    assert read("sensor,time,value\n" + "".join(rows), timezone="Europe/Berlin") == expected
    assert read("sensor,time,value\n" + "".join(rows), {"timezone": "Europe/Berlin"}) == expected


def test_a_repeated_hour_needs_its_zone_and_its_order():
    seconds, shown = autumn(300)
    with pytest.raises(BatchError, match=r"goes back from 02:55 to 02:00 on 2024-10-27.*\?timezone="):
        times(*shown)
    assert len(times(*shown, timezone="UTC")) == len(seconds) - 12
    random.Random(1).shuffle(shown)
    with pytest.raises(BatchError, match="came twice"):
        times(*shown, timezone="Europe/Berlin")


def test_an_offset_outranks_the_zone():
    assert times("1970-01-02T00:00Z", "1970-01-03T00:00", timezone="Europe/Berlin") == [86400, 2 * 86400 - 3600]


NOON = datetime(2026, 7, 13, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        ("Date Time, GMT-05:00", -5),
        ("Time (UTC+1)", 1),
        ("time_utc+0530", 5.5),
        ("Timestamp [+02:00]", 2),
        ("Time (EST)", -5),
        ("datetime_CEST", 2),
        ("Time (Europe/Berlin)", 2),
        ("Date-Time (PST/PDT)", -7),
        ("UTCDateTime", 0),
        ("Date/Time", 0),
        ("LAST UPDATED", 0),
    ],
)
def test_a_zone_in_the_header_counts(name, hours):
    assert times("2026-07-13 12:00", name=name) == [NOON - 3600 * hours]


@pytest.mark.parametrize(
    "above", ["time,a\nGMT-05:00,°C", "(UTC-05:00) Eastern Time\ntime,a", "# Time zone: UTC-5\ntime,a"]
)
def test_a_zone_below_or_above_the_names_counts(above):
    assert read(f"{above}\n2026-07-13 12:00,1\n")["time"] == [NOON + 5 * 3600]


def test_a_time_in_a_title_does_not_set_the_zone():
    assert read("Exported 2026-07-14 09:00 EDT\ntime,a\n2026-07-13 12:00,1\n")["time"] == [NOON]


def test_the_option_outranks_only_an_inexact_zone():
    assert times("2026-07-13 12:00", name="Time (GMT-05:00)", timezone="America/New_York") == [NOON + 5 * 3600]
    assert times("2026-07-13 12:00", name="Time (EST)", timezone="America/New_York") == [NOON + 4 * 3600]
    with pytest.raises(BatchError, match="goes back from 02:55 to 02:00"):
        times(*autumn(300)[1], name="Time (CET)")


@pytest.mark.parametrize("name", ["Date-Time (BST)", "Time CST", "Date.Time..GMT.05.00"])
def test_a_zone_of_several_meanings_is_asked(name):
    with pytest.raises(BatchError, match=r"may mean several zones.*\?timezone="):
        times("2026-07-13 12:00", name=name)
    assert times("2026-07-13 12:00", name=name, timezone="Europe/London") == [NOON - 3600]
    assert times("2026-07-13 12:00Z", name=name) == [NOON]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Time(DD/MM/YYYY H:mm:ss)", "01/02/1970 0:00:00"),
        ("Time(MM/DD/YYYY h:mm:ss A)", "02/01/1970 12:00:00 AM"),
        ("Date (yy/mm/dd)", "70/02/01"),
    ],
)
def test_the_header_may_spell_out_the_order(name, cell):
    assert times(cell, name=name) == [31 * 86400]


def test_a_unit_of_time_may_stand_below_the_name():
    assert read("Time,a\nms,°C\n0,1\n250,1\n")["time"] == [0, 0.25]


def test_a_date_in_short_names_is_asked_and_mm_is_not_the_month():
    text = "YYYY,MM,DD,hh,mm,a\n1970,01,02,00,05,7\n1970,01,02,00,04,6\n"
    with pytest.raises(BatchError, match=r"\?time_column=YYYY,MM,DD,hh,mm or"):
        read(text)
    assert read(text, time_column="YYYY,MM,DD,hh,mm") == {"time": [86640, 86700], "a": [6, 7]}


@pytest.mark.parametrize("cell", ["11s after startup (time not set)", "0000-00-00 00:00:00", "waiting", ""])
def test_rows_from_before_the_clock_was_set_are_left_out(small_chunks, cell):
    assert times(*[cell] * 4, *(f"1970-01-{day:02}" for day in range(1, 21))) == [86400 * day for day in range(20)]


def test_the_clock_may_be_lost_again_but_must_be_set_once():
    assert times("1970-01-01", "3s after startup (time not set)", "1970-01-02", "1970-01-03") == [0, 86400, 172800]
    with pytest.raises(BatchError, match=r"line 2: .*\?time_column="):
        times("clock not set", "clock not set")
    with pytest.raises(BatchError, match="line 2: '1970-13-45'"):
        times("1970-13-45", "1970-01-02", "1970-01-03")
