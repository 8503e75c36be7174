"""Which columns are fused, and under which names."""

import numpy as np
import pytest

from sensorfuse import BatchError
from tests.files.reading import read

STEPS = np.arange(200)
WAVE = np.sin(STEPS / 20)


def table(**columns):
    noise = np.random.default_rng(0).normal(0, 0.02, (len(STEPS), len(columns)))
    rows = np.column_stack([column + 0 * STEPS for column in columns.values()]) + noise
    return ",".join(columns) + "\n" + "".join(",".join(f"{cell:.3f}" for cell in row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "columns",
    [
        {"a": WAVE, "b": WAVE + 5},
        {"temp1": 20 + WAVE, "temp2": 21 + WAVE, "temp3": -127},
        {"kitchen": 20 + WAVE, "hall": 22 + WAVE, "spare": 21},
        {"ch1": WAVE, "ch2": WAVE + 0.5},
    ],
)
def test_one_quantity_needs_no_option(columns):
    assert list(read(table(**columns))) == list(columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"temperature": 20 + WAVE, "humidity": 20 + WAVE},
        {"a (°C)": 20 + WAVE, "b (°F)": 20 + WAVE},
        {"speed": 5 + WAVE, "speed_max": 6 + WAVE},
        {"ch1": 20 + WAVE, "ch2": 1013 + WAVE},
        {"x": WAVE, "y": np.cos(STEPS / 20)},
    ],
)
def test_unlike_columns_are_asked_about(columns):
    with pytest.raises(BatchError, match=r"different quantities.*\?columns="):
        read(table(**columns))
    assert list(read(table(**columns), columns=",".join(columns))) == list(columns)


@pytest.mark.parametrize("name", ["step", "RECORD", "#", "", "n", "tick"])
def test_a_row_counter_is_no_sensor(name):
    text = f"{name},left,right\n" + "".join(f"{step},1013.5,1013.25\n" for step in range(1, 40))
    assert list(read(text)) == ["left", "right"]


STATIONS = "time,P#1 Temperature,P#1 Humidity,P#2 Temperature,P#2 Humidity,fw\n0,20,50,21,51,1x\n1,20,50,21,51,2\n"


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("p#2 temperature, P#1 Temperature", ["P#2 Temperature", "P#1 Temperature"]),
        ("temperature", ["P#1 Temperature", "P#2 Temperature"]),
        ("Temperature,Humidity", ["P#1/Temperature", "P#2/Temperature", "P#1/Humidity", "P#2/Humidity"]),
    ],
)
def test_columns_by_name_or_by_word(columns, expected):
    assert list(read(STATIONS, columns=columns)) == ["time", *expected]


def test_a_suggested_query_is_fit_for_a_url():
    with pytest.raises(BatchError, match=r"\?columns=P%231,P%232 for "):
        read("P#1,P#2,rssi\n20,20,-70\n")


def test_an_unknown_column_gets_the_nearest():
    with pytest.raises(BatchError, match="no readings are called 'P#1 Temprature'; did you mean 'P#1 Temperature'"):
        read(STATIONS, columns="P#1 Temprature")


def test_only_a_fitting_empty_column_is_a_sensor():
    assert read("s1,s2,notes\n1,ERROR,\n2,ERROR,\n") == {"s1": [1, 2], "s2": [None, None]}


@pytest.mark.parametrize(
    "text",
    [
        "time,sensor,value\n0,a,1\n0,b,2\n1,a,3\n",
        "Source,Time,Mean\na,1,3\na,0,1\nb,0,2\n",
        "Zeit;Fühler;Messung\n0;a;1\n0;b;2\n1;a;3\n",
        "0,a,1\n0,b,2\n1,a,3\n".replace("0,", "1970-01-01T00:00:00Z,").replace("1,a", "1970-01-01T00:00:01Z,a"),
        "time,device,value,battery,status\n0,a,1,99,ok\n0,b,2,98,ok\n1,a,3,97,low\n",
        '{"time":0,"sensor":"a","value":1}\n{"time":0,"sensor":"b","value":2}\n{"time":1,"sensor":"a","value":3}\n',
    ],
)
def test_long_tables(text):
    assert read(text) == {"time": [0, 1], "a": [1, 3], "b": [2, None]}


def test_long_tables_without_time():
    assert read("sensor,value\na,1\nb,2\na,3\n") == {"a": [1, 3], "b": [2, None]}
    assert read("step,sensor,value\n0,a,1\n1,a,3\n1,b,2\n") == {"a": [1, 3], "b": [None, 2]}


def test_numbered_sensors_and_a_chosen_sensor_column():
    assert read("time,sensor_id,value\n0,7,1\n0,8,2\n1,7,3\n") == {"time": [0, 1], "7": [1, 3], "8": [2, None]}
    assert read("time,pin,a\n0,7,1\n0,8,2\n", sensor_column="pin") == {"time": [0], "7": [1], "8": [2]}
    assert read("time,mode,a\n0,on,1\n1,off,2\n", sensor_column="none") == {"time": [0, 1], "a": [1, 2]}


def test_a_home_assistant_history(small_chunks):
    states = {
        "switch.fan": ["on", "off"] * 10,
        "sensor.hall_temperature": ["20.5", "unavailable"],
        "sensor.hall_humidity": ["50", "51"],
        "sensor.desk_temperature": ["21", "21.5"],
        "sensor.desk_humidity": ["52", "53"],
        "sensor.firmware": ["1.2.3"],
    }
    rows = [f"{name},{state},1970-01-01T00:00:{at:02}.000Z" for name in states for at, state in enumerate(states[name])]
    text = "entity_id,state,last_changed\n" + "\n".join(rows) + ",7,ragged\n"
    expected = {"time": [0, 1], "sensor.hall_temperature": [20.5, None], "sensor.desk_temperature": [21, 21.5]}
    with pytest.raises(BatchError, match=r"\?columns=temperature for "):
        read(text)
    assert read(text, columns="temperature") == expected
    assert read(text, columns="sensor.hall_temperature,sensor.desk_temperature") == expected
    assert read(text, columns="temperature,humidity")["sensor.desk/humidity"] == [52, 53]


def test_a_long_table_of_several_quantities():
    stacked = "time,sensor,quantity,value\n0,a,temp,20\n0,a,rh,50\n0,b,temp,21\n0,b,rh,51\n"
    beside = "time,sensor,temp,rh\n0,a,20,50\n0,b,21,51\n"
    for text in (stacked, beside):
        with pytest.raises(BatchError, match=r"\?columns=temp for .*\?columns=rh for "):
            read(text)
        assert read(text, columns="rh") == {"time": [0], "a": [50], "b": [51]}
        both = {"time": [0], "a/temp": [20], "b/temp": [21], "a/rh": [50], "b/rh": [51]}
        assert read(text, columns="temp,rh") == both


def test_dotted_names_that_form_a_grid_are_channels():
    expected = {"imu1/x": [1], "imu1/y": [9], "imu2/x": [2], "imu2/y": [8]}
    assert read("imu1.x,imu1.y,imu2.x,imu2.y\n1,9,2,8\n") == expected
    assert read('{"imu1": {"x": 1, "y": 9}, "imu2": {"x": 2, "y": 8}}') == expected


def test_a_spec_names_sensors_channels_and_controls():
    spec = {
        "model": {"kind": "state_space", "transition": [[1]], "control": [[1]]},
        "sensors": {"gps": {"channels": ["north", "east"]}, "Wheel": {"channels": ["speed"]}},
    }
    table = read("step,GPS.north,gps.east,wheel,u0,battery\n0,1,2,3,4,5\n", spec)
    assert table == {"gps/north": [1], "gps/east": [2], "Wheel/speed": [3], "u0": [4]}
    with pytest.raises(BatchError, match=r"no column is named after a sensor of the spec \(gps, Wheel\)"):
        read("a,b\n1,2\n", spec)


def test_a_spec_settles_unlike_columns_and_the_channel():
    spec = {"sensors": ["in", "out"], "channels": ["temp"]}
    assert read("in,out,pressure\n20,5,1013\n", spec) == {"in/temp": [20], "out/temp": [5]}


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Temp, °C", "Temp, °F"),
        ("Temp°C", "Temp°F"),
        ("temp_c", "temp_f"),
        ("TempC_Avg", "TempF_Avg"),
        ("Temp deg C", "Temp deg F"),
        ("Temp - °C", "Temp - °F"),
        ("Temp (°C) north", "Temp (°F) north"),
        ("Temp (Â°C)", "Temp (*F)"),
        ("温度（℃）", "温度（℉）"),
        ("pressure_hPa_1", "pressure_kPa_2"),
        ("wind m/s", "wind km/h"),
        ("depth_m", "depth_ft"),
        ("Rain (in)", "Rain (mm)"),
        ("EC [µS/cm]", "EC [mS/cm]"),
        ("U / V", "U / mV"),
        ("P (mW)", "P (MW)"),
        ("Channel 1 Ave. (C)", "Channel 1 Max. (C)"),
        ("Temp", "High Temp"),
        ("accel_x", "accel_y"),
        ("PM1.0", "PM2.5"),
    ],
)
def test_a_header_tells_columns_apart_however_like_their_values(one, other):
    with pytest.raises(BatchError, match="different quantities or units"):
        read(f'"{one}","{other}"\n20.1,20.2\n20.3,20.3\n')


@pytest.mark.parametrize(
    "names",
    [
        ["temp_a", "temp_b", "temp_c"],
        ["Temp (A)", "Temp (B)", "Temp (C)"],
        ["Temp (in)", "Temp (out)", "Temp (°C)"],
        ["a (degC)", "b [°C]", "c, Celsius"],
        ["a (ug/m3)", "b (µg/m³)", "c_ugm3"],
        ["long", "short", "medium"],
        ["Temp (F1)", "Temp (F2)", "Temp (F3)"],
        ["power meter", "power ref (W)", "power spare"],
        ["low cost", "reference", "spare"],
    ],
)
def test_other_spellings_and_labels_are_no_other_units(names):
    assert list(read(",".join(f'"{name}"' for name in names) + "\n20.1,20.2,20.1\n20.3,20.3,20.2\n")) == names


def test_a_word_does_not_take_in_unlike_columns():
    text = "time,Temp 1 (°C),Temp 2 (°F)\n0,20,68\n"
    with pytest.raises(BatchError, match=r"Temp 1 in °C.*Temp 2 in °F"):
        read(text, columns="Temp")
    expected = {"time": [0], "Temp 1": [20], "Temp 2 (°F)": [68]}
    assert read(text, {"sensors": {"Temp 1": {"reference": True}}}, columns="Temp") == expected


def test_each_channel_has_one_unit():
    with pytest.raises(BatchError, match="different quantities or units"):
        read("a.x,a.y,b.x,b.y\nmm,mm,cm,mm\n1,2,3,2\n")


def test_a_column_of_units_counts():
    assert read("time,value,unit\n0,20,°C\n1,21,degC\n") == {"time": [0, 1], "value": [20, 21]}
    with pytest.raises(BatchError, match="has both"):
        read("time,sensor,value,unit\n0,a,20,°C\n1,a,68,°F\n")


@pytest.mark.parametrize("name", ["Serial Number", "LoggerID", "site_no", "lat", "Longitude (°)", "firmware_ver"])
def test_what_describes_the_logger_is_fused_only_when_asked_for(name):
    text = f"time,{name},a,b\n0,20,20.1,20.2\n1,20,20.3,20.3\n2,20,20.2,20.4\n"
    assert list(read(text)) == ["time", "a", "b"]
    assert read(text, columns=name) == {"time": [0, 1, 2], name: [20, 20, 20]}


def test_coordinates_alone_are_asked_about():
    with pytest.raises(BatchError, match=r"\('lat', 'long'\) seem to be counters, identifiers or coordinates"):
        read("time,lat,long\n0,1.5,1.6\n")


@pytest.mark.parametrize("name", ["LoggerID", "sensor"])
def test_numbered_sensors_are_not_taken_for_one(name):
    text = f"time,{name},temp\n" + "".join(f"{row},{7 + row % 2},2{row}\n" for row in range(6))
    with pytest.raises(BatchError, match=rf"\?sensor_column={name} or \?sensor_column=none"):
        read(text)
    assert read(text, sensor_column=name)["8"] == [None, 21, None, 23, None, 25]


def test_a_column_of_events_names_no_sensors():
    rows = "".join(f"{row // 3},20,{'opened' * (row == 4)}\n" for row in range(12))
    assert list(read("time,temp,door\n" + rows)) == ["time", "temp"]


def test_a_refusal_offers_no_empty_column_and_no_counter():
    rows = "".join(f"{row},hall,{row + 7},,20.{row},51.{row}\n" for row in range(6))
    with pytest.raises(BatchError) as refusal:
        read("time,site,tick,spare,temp,rh\n" + rows)
    assert str(refusal.value).endswith("pass ?columns=temp for temp; ?columns=rh for rh")
