"""Units and names that a message states."""

import pytest

from sensorfuse import Spec
from sensorfuse_app.inputs.config import Influx
from sensorfuse_app.inputs.conversion import conversion
from sensorfuse_app.inputs.delivery import Reading, converted
from sensorfuse_app.inputs.influx.layout import Points
from sensorfuse_app.inputs.mqtt import payloads
from sensorfuse_app.inputs.rules import MqttRule, Place
from sensorfuse_app.settings import Settings


@pytest.mark.parametrize(
    ("value", "unit", "expected", "target"),
    [
        (68.36, "°F", 20.2, "°C"),
        (32, "F", 0, "℃"),
        (-40, "degC", -40, "°F"),
        (293.15, "K", 20, "°C"),
        (212, "°F", 373.15, "K"),
        (20.123456789012345, "C", 20.123456789012345, "°C"),
        (1.5, "kW", 1500, "W"),
        (2, "MW", 2e9, "mW"),
        (1013.25, "mbar", 101325, "Pa"),
        (1.2, "bar", 1200, "hPa"),
        (0.012, "mg/m³", 12, "µg/m³"),
        (12, "ug/m3", 12, "μg/m³"),
        (1, "km²", 1e6, "m2"),
        (1.5, "mS/cm", 0.15, "S/m"),
        (2500, "mm/h", 2.5, "m/h"),
        (45, "%RH", 45, "%"),
        (7, "furlongs", 7, "furlongs"),
    ],
)
def test_conversions(value, unit, expected, target):
    assert conversion(unit, target).of_reading(value) == expected
    assert conversion(target, unit).of_reading(expected) == value


@pytest.mark.parametrize("pair", ["% °C", "inHg hPa", "kW kWh", "kW kVA", "min m", "mph m/s", "km/h m/s", "ppm ppb"])
def test_other_units_are_not_converted(pair):
    assert conversion(*pair.split()) is None


def test_a_std_is_scaled_and_a_channel_needs_a_unit():
    reading = Reading(Place("s", "a", "t"), 0, 50, 1.8, "°F")
    assert converted(reading, Spec.from_dict({"channels": {"t": {"unit": "°C"}}}))[2:4] == (10, pytest.approx(1))
    assert "has no `unit`" in converted(reading, Spec()).detail


def test_templates_take_other_fields_of_a_message():
    rule = {"topic": "t", "session": "s", "sensor": "probe {payload.device.id}", "unit": "{payload.unit}"}

    def read(payload):
        found = payloads.read(payloads.matching([MqttRule.model_validate(rule)], "t"), payload, 0, Settings())
        return [(reading.place.sensor, reading.value, reading.unit) for _, reading in found]

    assert read(b'{"device": {"id": 7}, "unit": "F", "value": 68}') == [("probe 7", 68, "F")]
    assert read(b'{"device": {"id": "x"}, "unit": null, "value": 20}') == [("probe x", 20, "")]
    with pytest.raises(ValueError, match=r"needs the field 'device\.id'"):
        read(b'{"value": 20}')


def test_templates_take_other_fields_of_a_point():
    rules = Influx.model_validate({"rules": [{"sensor": "{payload.id}", "unit": "{payload.u}"}]}).rules
    points = Points(b'm v=1,id=7i,u="kW"\nm v=2,id=8i,u="W"\nm v=3', rules, "", 0)
    assert [(it.place.sensor, it.value, it.unit) for it in points.sessions["m"]] == [("7", 1, "kW"), ("8", 2, "W")]
    assert [line for line, _ in points.bad] == [3]
