"""A table of several quantities is refused with a command for each, and each command fuses just that one."""

import re
import shlex
import subprocess

import pytest


def rows(header, row):
    """`{n}` counts the rows from 1, and `{d}` is a digit that differs from row to row."""
    return f"{header}\n" + "".join(row.format(n=n, d=n * 7 % 10) + "\n" for n in range(1, 7))


def community(number):
    header = "sensor_id;sensor_type;location;lat;lon;timestamp;P1;durP1;ratioP1;P2;durP2;ratioP2"
    return rows(header, f"10{number};SDS011;{number};7.00{number};8.0;2026-03-13T10:0{{n}}:00;8.{{d}};;;7.{{d}};;")


def phone(names):
    return rows(f"time,seconds_elapsed,{names}", "177339600{n}000000000,{n}.0,0.{d},0.2,0.{d}5")


def lascar(name):
    header = f"{name},Time,Celsius(°C),High Alarm,Humidity(%rh),Dew Point(°C),Serial Number"
    text = rows(header, "{n},2026-03-13 10:0{n}:00,20.{d},22,21.{d},19.{d}")
    return text.replace("19.7\n", "19.7,000000021\n")


PURPLEAIR = rows(
    "UTCDateTime,mac_address,firmware_ver,adc,rssi,uptime,pm1_0_atm,pm2_5_atm,pm2_5_cf_1,p_0_3_um,p_0_5_um,"
    "pm1_0_atm_b,pm2_5_atm_b,pm2_5_cf_1_b,p_0_3_um_b,p_0_5_um_b,gas",
    "2026/03/13T10:0{n}:00z,0:0:0:0:0:1,6.01,6.1,-60,{n}20" + ",6.{d}" * 10 + ",nan",
)
PICOLOG = rows(
    '"",' + ",".join(f'"Channel {channel} {kind} (C)"' for channel in (1, 2) for kind in ("Last", "Ave.", "Max.")),
    '"00:00:0{n}"' + ',"20.{d}"' * 6,
)
HWINFO = 'Date,Time,"CPU Package [°C]","+5V [V]","+3.3V [V]","Core Ratio [x]","Throttling [Yes/No]",'
HWINFO = (
    rows(HWINFO, "13.3.2026,10:0:{n}.752,45.{d},5.0{d},3.3{d},45.{d},No,") + f"{HWINFO}\n,,CPU,Board,Board,CPU,CPU,\n"
)
HOBO = '"#","Date Time, GMT+00:00","DO conc, mg/L (LGR S/N: 1, SEN S/N: 1)","Temp, °C (LGR S/N: 1, SEN S/N: 1)"'

CASES = {
    "sensor.community": (
        {"a.csv": community(1), "b.csv": community(2)},
        {"PM10 in µg/m³ (2 sensors)": {"101": 8.7, "102": 8.7}, "PM2.5 in µg/m³ (2 sensors)": {"101": 7.7, "102": 7.7}},
    ),
    "two phones": (
        {"a.csv": phone("z,y,x"), "b.csv": phone("z,y,x")},
        {f"{axis} (2 sensors)": {"a": first, "b": first} for axis, first in zip("zyx", (0.7, 0.2, 0.75), strict=True)},
    ),
    "two devices with other names": (
        {"a.csv": phone("east,north,up"), "b.csv": phone("east,north,up")},
        {f"{name} (2 sensors)": {"a": at, "b": at} for name, at in [("east", 0.7), ("north", 0.2), ("up", 0.75)]},
    ),
    "Lascar": (
        {"a.txt": lascar("Fridge"), "b.txt": lascar("Cellar")},
        {
            "temperature in °C (2 sensors)": {"a": 20.7, "b": 20.7},
            "humidity in % (2 sensors)": {"a": 21.7, "b": 21.7},
            "dew point in °C (2 sensors)": {"a": 19.7, "b": 19.7},
        },
    ),
    "PurpleAir": (
        {"a.csv": PURPLEAIR},
        {
            f"{name}{' in µg/m³' * name.startswith('pm')} (2 sensors)": {name: 6.7, f"{name}_b": 6.7}
            for name in ("pm1_0_atm", "pm2_5_atm", "pm2_5_cf_1", "p_0_3_um", "p_0_5_um")
        },
    ),
    "PicoLog": (
        {"a.csv": PICOLOG},
        {
            f"Channel 1 {kind}, Channel 2 {kind} in °C (2 sensors)": {f"Channel {at} {kind} (C)": 20.7 for at in (1, 2)}
            for kind in ("Last", "Ave.", "Max.")
        },
    ),
    "HWiNFO": (
        {"a.csv": HWINFO},
        {
            "CPU Package in °C": {"CPU Package [°C]": 45.7},
            "+5V in V": {"+5V [V]": 5.07},
            "+3.3V in V": {"+3.3V [V]": 3.37},
            "Core Ratio in x": {"Core Ratio [x]": 45.7},
        },
    ),
    "HOBO": (
        {"a.csv": rows(HOBO, "{n},03/13/26 10:0{n}:00 AM,9.{d},10.{d}")},
        {
            "DO conc in mg/L": {"DO conc, mg/L (LGR S/N: 1, SEN S/N: 1)": 9.7},
            "temperature in °C": {"Temp, °C (LGR S/N: 1, SEN S/N: 1)": 10.7},
        },
    ),
    "one name in two units": (
        {"a.csv": rows("time,Temp\n,°C", "{n},20.{d}"), "b.csv": rows("time,Temp\n,°F", "{n},68.{d}")},
        {"Temp in °C": {"Temp": 20.7}, "Temp in °F": {"Temp": 68.7}},
    ),
}


def offered(message):
    return dict(re.findall(r"^  (.*?) +sensorfuse fuse (.*)", message, re.MULTILINE))


@pytest.mark.parametrize("case", CASES)
def test_each_command_fuses_one_quantity(fuse, case):
    files, expected = CASES[case]
    commands = offered(fuse.error(*(fuse.write(name, text) for name, text in files.items())))
    assert list(commands) == list(expected)
    for title, readings in expected.items():
        table = fuse.table(*shlex.split(commands[title]))
        assert [name.removeprefix("weight.") for name in table if name.startswith("weight.")] == list(readings)
        assert len(table["time"]) == 6
        assert float(table["estimate"][0]) == pytest.approx(next(iter(readings.values())), rel=0.01)


def test_a_shell_takes_the_commands_as_they_are(fuse, program):
    names = ["cost $HOME `pwd`", 'it\'s "x"!', "-12V", "a,b", "size (µm) *"]
    header = ",".join('"' + name.replace('"', '""') + '"' for name in names)
    name = fuse.write("my log's.csv", rows(f"time,{header}", "0{n}/02/2026,0.1,100.{d},-12.{d},5000.{d},90000.{d}"))
    commands = offered(fuse.error(name, "--dates", "dmy", "--time-format", "iso"))
    for command, sensor in zip(commands.values(), names, strict=True):
        echo = [program("bash"), "-c", f"printf '%s\\n' {command}"]
        arguments = subprocess.check_output(echo, encoding="utf-8").splitlines()
        assert fuse.sensors(*arguments) == [sensor]
        assert "\n2026-02-01T00:00:00Z," in fuse.out


def test_a_command_that_cannot_be_repeated_is_left_out(fuse):
    name = fuse.write("x" * 200 + "/" + "y" * 200 + ".csv", "temp,rh\n20,50\n")
    assert "add:\n  temp  --columns temp\n  rh    --columns rh\n" in fuse.error(name)
