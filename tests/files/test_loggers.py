"""The exports of particular loggers, with invented readings."""

import pytest

from sensorfuse import BatchError
from tests.files.reading import read

TEN = 1773396000  # 2026-03-13 10:00 UTC
HOUR = 3600
A, B = [20.1, 20.3], [20.6, 20.7]


def tabs(text):
    return text.replace("|", "\t")


def hobo(zone, unit, serial, hour):
    return (
        f'"Plot Title: shed"\n"#","Date Time, GMT{zone}","Temp, {unit} (LGR S/N: {serial}, SEN S/N: {serial})"\n'
        f"1,03/13/26 {hour}:00:00 AM,20.1\n2,03/13/26 {hour}:10:00 AM,20.3\n"
    )


def test_hobo_files_meet_in_utc(fuse):
    names = fuse.write("a.csv", hobo("-05:00", "°C", 1, 10)), fuse.write("b.csv", hobo("-04:00", "°C", 2, 11))
    assert fuse.table(*names)["time"] == [str(TEN + 5 * HOUR), str(TEN + 5 * HOUR + 600)]
    assert "a.csv as an Onset HOBO export" in fuse.err


@pytest.mark.parametrize("options", [[], ["--columns", "Temp"]])
@pytest.mark.parametrize("unit", ["°F", "Réaumur"])
def test_hobo_units_are_not_mixed(fuse, unit, options):
    names = fuse.write("a.csv", hobo("+00:00", "°C", 1, 10)), fuse.write("b.csv", hobo("+00:00", unit, 2, 10))
    assert f"temperature in {unit}" in fuse.error(*names, *options)


def test_hobo_with_the_time_apart_in_another_language_and_events():
    text = (
        '"#","Date","Time, GMT+01:00","Temp, °C (LGR S/N: 1, SEN S/N: 1, LBL: pipe)","Coupler Detached (LGR S/N: 1)"\n'
        "1,13.03.26,11:00:00 dop.,20.1,Logged\n2,13.03.26,11:03:17 dop.,,Logged\n3,13.03.26,01:00:00 odp.,20.3,\n"
    )
    assert read(text) == {"time": [TEN, TEN + 2 * HOUR], "Temp, °C (LGR S/N: 1, SEN S/N: 1, LBL: pipe)": A}


def test_hoboconnect():
    text = (
        "#,Date-Time (PDT/PST),Ch: 1 - Temperature   (°C ),Ch: 2 - Light   (lux),Host Connected\n"
        "1,03/13/2026 03:00:00,20.1,21,\n2,03/13/2026 03:10:00,20.3,22,\n3,03/13/2026 03:11:12,,,Logged\n"
    )
    assert read(text, columns="temperature") == {"time": [TEN, TEN + 600], "Ch: 1 - Temperature (°C )": A}


LVM = (
    "LabVIEW Measurement|\nWriter_Version|2\nSeparator|Tab\nDate|2026/03/13\nTime|09:59:59.5\n***End_of_Header***|\n|\n"
)


def segment(rows, names="X_Value|a|b|Comment", clock="10:00:00.25", x0="0.0E+0", gap="|"):
    fields = {"Samples": (2, 2), "Date": ("2026/03/13",) * 2, "Time": (clock,) * 2, "Y_Unit_Label": ("Deg C",) * 2}
    fields |= {"X_Dimension": ("Time",) * 2, "X0": (x0,) * 2, "Delta_X": ("0.5",) * 2}
    header = "".join(f"{key}|{one}{gap}{other}|\n" for key, (one, other) in fields.items())
    return f"Channels|2||\n{header}***End_of_Header***|||\n{names}\n{rows}"


WITH_X, WITHOUT_X = "0.0|20.1|20.6\n0.5|20.3|20.7\n", "|20.1|20.6\n|20.3|20.7\n"
LABVIEW = {
    "an X column": tabs(LVM + segment(WITH_X)),
    "no X column": tabs(LVM + segment(WITHOUT_X)),
    "an X column a channel": tabs(
        LVM + segment("0|20.1|0|20.6\n0.5|20.3|0.5|20.7\n", "X_Value|a|X_Value|b|Comment", gap="||")
    ),
    "decimal commas": tabs(LVM + segment(WITHOUT_X)).replace(".", ","),
    "commas between": (LVM + segment(WITH_X)).replace("|", ","),
    "a comment": tabs(LVM + segment(WITH_X.replace("20.6", "20.6|run 2"))),
    "a special block": tabs(LVM + "***Start_Special***\n7|8|9\n***End_Special***\n" + segment(WITH_X)),
    "a last line cut short": tabs(LVM + segment(WITH_X + "1.0|2")),
    "an empty channel": tabs(
        LVM + segment("0|20.1||20.6\n0.5|20.3||20.7\n", "X_Value|a|Untitled|b|Comment", gap="|0|")
    ).replace("Time\t0\tTime", "Time\tTime\tTime"),
}


@pytest.mark.parametrize("form", LABVIEW)
def test_labview(form):
    assert read(LABVIEW[form]) == {"time": [0, 0.5], "a": A, "b": B}


@pytest.mark.parametrize(
    "second",
    [
        segment(WITH_X, clock="10:00:10.25"),
        segment(WITHOUT_X, clock="10:00:10.25"),
        segment(WITHOUT_X, clock="10:00:10.26", x0="1.0E+1"),
        "10|20.1|20.6\n10.5|20.3|20.7\n",
    ],
)
def test_labview_segments_follow_one_another(second, small_chunks):
    assert read(tabs(LVM + segment(WITH_X) + "|\n" + second)) == {"time": [0, 0.5, 10, 10.5], "a": A * 2, "b": B * 2}


def test_labview_channels_keep_their_own_times():
    text = LVM + segment("0|20.1|0|20.6\n0.5|20.3|0.25|20.7\n", "X_Value|a|X_Value|b", gap="||")
    assert read(tabs(text)) == {"time": [0, 0.25, 0.5], "a": [20.1, None, 20.3], "b": [20.6, 20.7, None]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (segment(WITH_X).replace("Deg C|Deg C", "Volts|g"), "a in V.*b in g"),
        (segment(WITH_X).replace("Time|Time", "Frequency|Frequency"), "runs over 'Frequency'"),
        (segment(WITH_X).replace("Delta_X|0.5|0.5", "Delta_X|0.5|0.1"), "differ in rate"),
        (segment(WITH_X + WITH_X), "line 20: the time starts again"),
        (segment(WITH_X) + segment(WITH_X, "X_Value|b|a"), "the channels change"),
        (segment(""), "without readings"),
    ],
)
def test_labview_refusals(text, message):
    with pytest.raises(BatchError, match=message):
        read(tabs(LVM + text))


def test_ndbc_is_newest_first_and_in_utc():
    text = (
        "#YY  MM DD hh mm WDIR  ATMP  WTMP\n#yr  mo dy hr mn degT  degC  degC\n"
        "2026 03 13 10 10   MM  20.3    MM\n2026 03 13 10 00   99  20.1  20.6\n"
    )
    expected = {"time": [TEN, TEN + 600], "ATMP": A, "WTMP": [20.6, None]}
    assert read(text, columns="ATMP,WTMP", timezone="Asia/Tokyo") == expected
    with pytest.raises(BatchError, match=r"WDIR in °.*ATMP in °C.*WTMP in °C"):
        read(text)


@pytest.mark.parametrize(
    ("name", "expected"), [("WD", [99, None]), ("WSPD", [None, 9]), ("BAR", [999, None]), ("ATMP", [None, 9.9])]
)
def test_ndbc_nines_are_missing(name, expected):
    text = "YY MM DD hh  WD WSPD    BAR  ATMP\n70 01 01 00  99 99.0  999.0 999.0\n70 01 01 01 999  9.0 9999.0   9.9\n"
    assert read(text, columns=name) == {"time": [0, HOUR], name: expected}


def site(number, names, *rows):
    header = "|".join(["agency_cd|site_no|datetime|tz_cd", *(f"{name}|{name}_cd" for name in names)])
    formats = "5s|15s|20d|6s" + "|14n|10s" * len(names)
    return tabs(
        f'# An invented gauge, 6" deep\n#\n{header}\n{formats}\n' + "".join(f"USGS|{number}|{row}\n" for row in rows)
    )


def test_usgs_times_have_their_zone_row_by_row():
    text = site(
        "01", ["11_00010", "12_00010"], "2026-11-01 01:30|CDT|20.1|P|20.6|P", "2026-11-01 01:30|CST|20.3|P|Eqp|"
    )
    assert read(text) == {"time": [1793514600, 1793514600 + HOUR], "11_00010": A, "12_00010": [20.6, None]}


def test_usgs_sites_and_parameters():
    text = site("01", ["2_00010", "3_00065"], "2026-03-13 06:00|EDT|20.1|P|20.2|A:[91]")
    text += site("02", ["2_00010"], "2026-03-13 03:00|PDT|20.6|P")
    with pytest.raises(BatchError, match=r"water temperature in °C \(2 sensors\).*gage height in ft"):
        read(text)
    assert read(text, columns="00010") == {"time": [TEN], "01 2_00010": [20.1], "02 2_00010": [20.6]}


def test_usgs_daily_extremes_are_not_the_mean():
    text = site("01", ["7_00010_00001", "8_00010_00003"], "2026-03-13||20.6|A|20.1|A")
    with pytest.raises(BatchError, match="water temperature max in °C"):
        read(text)
    assert read(text, columns="water temperature") == {"time": [TEN - 10 * HOUR], "8_00010_00003": [20.1]}


def test_davis():
    text = tabs(
        "||Temp|Hi|Out|Wind||Temp|Arc.\nDate|Time|Out|Temp|Hum|Dir|Bar  |2nd|Int.\n"
        "3/13/26|10:00 a|20.1|20.2|48|SW|1001.2|20.6|10\n3/13/26|1:00p|20.3|20.4|47|---|1001.2|---|10\n"
    )
    expected = {"time": [TEN, TEN + 3 * HOUR], "Temp Out": A, "Temp 2nd": [20.6, None]}
    assert read(text, columns="Temp Out,Temp 2nd") == read(text, columns="Out,2nd") == expected
    with pytest.raises(BatchError, match=r"for Temp Out; .* for Hi Temp; .* for Out Hum; .* for Bar; .* for Temp 2nd$"):
        read(text)


def test_toa5():
    header = (
        '"TOA5","site","CR1000","7","CR1000.Std.22","CPU:mast.CR1","1","Table1"\n'
        '"TIMESTAMP","RECORD","T1","T2","T3","T4","T3_TMx"\n"TS","RN","Deg C","Deg C","Deg C","counts",""\n'
        '"","","Avg","Smp","Max","Avg","TMx"\n'
    )
    rows = ['"2026-03-13 10:00:00",0,20.1,20.6,20.7,20,"2026-03-13 09:51:00"\n']
    rows += ['"2026-03-13 10:10:00",1,20.3,"NAN",20.8,20,"2026-03-13 10:02:00"\n']
    for text in (header + "".join(rows), header + header.join(rows)):
        assert read(text, columns="T1,T2") == {"time": [TEN, TEN + 600], "T1": A, "T2": [20.6, None]}
        with pytest.raises(BatchError, match=r"=T1,T2 for .*=T3 for T3 Max in °C; .*=T4 for T4 in counts$"):
            read(text)


def test_lascar_has_its_serial_number_only_in_the_first_row():
    text = "Fridge,Time,Celsius(°C),Low Alarm,Serial Number\n1,2026-03-13 10:00:00,20.1,20,020\n"
    text += "2,2026-03-13 10:10:00,20.2,20\n3,2026-03-13 10:20:00,20.3,20"
    assert read(text) == {"time": [TEN, TEN + 600, TEN + 1200], "Celsius(°C)": [20.1, 20.2, 20.3]}


def test_sensor_community_is_in_utc():
    text = "sensor_id;sensor_type;location;lat;lon;timestamp;P1;P2\n1;SDS011;5;1.0;2.0;2026-03-13T10:00:00;20.1;6.7\n"
    assert read(text, columns="PM2.5", timezone="Europe/Berlin") == {"time": [TEN], "P2": [6.7]}
