"""A sensor's latest reading, with what the spec knows of its offset and gain taken out, and its part in the row."""

import math

import numpy as np

from sensorfuse.auto.settings import Known
from sensorfuse.compiled import inner
from sensorfuse.records import Record

ABSENT = 0
REFUSED = 1  # outside the channel's range
EXCLUDED = 2  # by the spec
WATCHED = 3  # from a sensor that is still new
FROZEN = 4  # no fresh measurement, being stuck, at rest or clipped
OFFERED = 5  # put to the verdict


class Intake(Record):
    value: float
    change: float  # since the reading before
    role: int


@inner
def known_gain(known: Known) -> float:
    return 1.0 if math.isnan(known.gain) else known.gain


@inner
def take(intake: Intake, known: Known, raw: float, change: float) -> None:
    intake.value = (raw if math.isnan(known.offset) else raw - known.offset) / known_gain(known)
    intake.change = change / known_gain(known)


@inner
def unwrap(intake: Intake, wrap: float, expected: float) -> None:
    intake.value -= wrap * np.floor((intake.value - expected) / wrap + 0.5)
    intake.change -= wrap * np.floor(intake.change / wrap + 0.5)


@inner
def cast(intake: Intake, role: int) -> None:
    intake.role = role
