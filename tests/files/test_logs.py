"""What boards print: serial monitors' captures, and lines of named readings."""

import pytest

from sensorfuse import BatchError
from tests.files.reading import read

A, B = [20.1, 20.3, 20.2, 20.5], [20.6, 20.7, 20.8, 20.9]
TEN = 1773396000  # 2026-03-13 10:00 UTC
CLOCK = [36000.125 + row for row in range(4)]
DATED = [TEN + row for row in range(4)]


def log(form):
    return "".join(form.format(n=n, a=a, b=b) + "\n" for n, (a, b) in enumerate(zip(A, B, strict=True)))


@pytest.mark.parametrize(
    ("form", "time"),
    [
        ("a:{a},b:{b}", None),
        ("a:{a}\tb:{b}\t", None),
        ("a: {a} b: {b}", None),
        ("a = {a} *C\nb = {b} *C\n-----", None),
        ("a={a}°C; b={b}°C", None),
        (">a:{a}\n>b:{b}", None),
        ("{n}000 a={a} b={b}", None),
        ("\x1b[32ma={a} b={b}\x1b[0m", None),
        ("millis={n}000&a={a}&b={b}", [0, 1, 2, 3]),
        ("10:00:0{n}.125 -> a:{a},b:{b}", CLOCK),
        ("10:00:0{n}.125 -> a: {a}\n10:00:0{n}.125 -> b: {b}", CLOCK),
        ("[2026-03-13 10:00:0{n}] a={a} b={b}", DATED),
        ("2026-03-13 10:00:0{n},000 INFO a={a} b={b}", DATED),
        ("177339600{n} a={a} b={b}", DATED),
        ('time="2026-03-13 10:00:0{n}" level=info msg="read 2, ok" a={a} b={b}', DATED),
        ("2026-03-13T11:00:0{n}+01:00 sensor=a temp={a}\n2026-03-13T10:00:0{n}Z sensor=b temp={b}", DATED),
    ],
)
def test_named_readings(form, time):
    assert read(log(form)) == ({"time": time} if time else {}) | {"a": A, "b": B}


@pytest.mark.parametrize(
    "form", ["hall temp={a} rh=50\ndesk temp={b} rh=51", "hall: temp: {a} rh: 50\ndesk: temp: {b}"]
)
def test_words_before_the_keys_name_the_sensor(form):
    assert read(log(form), columns="temp") == {"hall temp": A, "desk temp": B}


def test_a_reading_printed_in_two_units():
    text = log("Humidity: 48.00%  Temperature: {a}°C 68.18°F  Heat index: 19.40°C 67.00°F")
    assert read(text, columns="Temperature") == {"Temperature": A}
    assert read(text, columns="Temperature (°F)") == {"Temperature (°F)": [68.18] * 4}


def test_failed_readings_and_decimal_commas():
    assert read("a: nan b: 20.6\na: 20.3 b: ovf\na: 20.2 b: 20.8\n") == {
        "a": [None, 20.3, 20.2],
        "b": [20.6, None, 20.8],
    }
    assert read(log("a={a} b={b}").replace(".", ","), decimal="comma") == {"a": A, "b": B}


def test_boot_messages_and_broken_lines_are_counted(fuse, small_chunks):
    boot = "rst:0x1 (POWERON_RESET),boot:0x13\nload:0x3fff0018,len:4\nIP address: 192.0.2.5\nuth:20.6\n"
    table = fuse.table(fuse.write("x.log", boot + log("north:{a},south:{b}") * 8 + "north:2"))
    assert [name for name in table if name.startswith("weight")] == ["weight.north", "weight.south"]
    assert len(table["time"]) == 32
    assert "Skipped: 5 lines without a row of readings: line 1 ('rst:0x1" in fuse.err


@pytest.mark.parametrize("stamp", ["10:00:0{n}.125 -> ", "10:00:0{n}.125 > ", "[10:00:0{n}.125] "])
@pytest.mark.parametrize("separator", [",", ", ", "\t", " ", ";"])
def test_a_serial_monitor(stamp, separator):
    assert read(log(stamp + "{a}" + separator + "{b}")) == {"time": CLOCK, "column1": A, "column2": B}


def test_a_serial_monitor_s_comma_parts_two_readings():
    text = "10:00:00.000 -> 48,50\n10:00:01.000 -> 47,51\n"
    assert read(text) == {"time": [36000, 36001], "column1": [48, 47], "column2": [50, 51]}
    assert read(text, decimal="comma") == {"time": [36000, 36001], "column1": [48.5, 47.51]}


def test_a_serial_monitor_with_names_and_broken_lines():
    start = "09:59:58.000 -> 0.6\n09:59:59.000 -> Ready\n09:59:59.500 -> a,b\n"
    assert read(start + log("10:00:0{n}.125 -> {a},{b}") + "10:00:04.125 -> 2") == {"time": CLOCK, "a": A, "b": B}


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("values: 48,5{n}", r"'53' in 'values: 48,53' has no name.*\?decimal=comma"),
        ("Accel: {a},{b},9.8", "has no name of its own"),
        ("Sensor 1\nTemp: {a}\nSensor 2\nTemp: {b}", "'Temp' follows both 'Sensor 1' and 'Sensor 2'"),
        ("A Temp: {a} Hum: 50\nB Temp: {b} Hum: 51", "'Hum' follows both 'A Temp' and 'B Temp'"),
        ("Sensor: 1 Temp: {a}\nSensor: 2 Temp: {b}", r"\?sensor_column=Sensor"),
        ("I ({n}120) app: temp={a}", "the start of lines such as"),
        ("Mar 13 10:00:0{n} pi app 812 temp={a}", "the start of lines such as"),
        ("air,site=a temp={a} 177339600{n}000000000", "InfluxDB line protocol"),
        ("10:00:0{n}.125 -> Waiting", "serial monitor's capture without readings"),
    ],
)
def test_a_log_that_leaves_doubt_is_refused(form, message):
    with pytest.raises(BatchError, match=message):
        read(log(form))
