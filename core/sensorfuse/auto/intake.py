"""A sensor's latest reading, in the common unit and without the covariates' effects, and its part in the row."""

import numpy as np

from sensorfuse.arrays import Vector
from sensorfuse.auto.settings import Known
from sensorfuse.compiled import inner
from sensorfuse.records import Record

ABSENT = 0
REFUSED = 1  # outside the channel's range
EXCLUDED = 2  # by the spec
WATCHED = 3  # from a sensor that is still new
FROZEN = 4  # no fresh measurement, being stuck, at rest or clipped
OFFERED = 5  # put to the verdict


# The columns of a reading's context: the std that it states, what covariates add to it, and the variance of
# that. All are in the sensor's own unit.
STATED, SHIFT, UNCOVERED = range(3)


class Intake(Record):
    value: float
    change: float  # since the reading before
    stated: float  # its std by the sensor's own account; 0 if there is none
    shifted: bool  # by covariates
    uncovered: float  # the variance of that
    role: int


@inner
def take(intake: Intake, known: Known, raw: float, change: float, context: Vector) -> None:
    intake.value = (raw - known.zero - context[SHIFT]) / known.scale
    intake.change, intake.uncovered = change / known.scale, context[UNCOVERED] / known.scale**2
    intake.shifted = context[SHIFT] != 0
    intake.stated = context[STATED] / abs(known.scale) if context[STATED] > 0 else 0.0


@inner
def unwrap(intake: Intake, wrap: float, expected: float) -> None:
    intake.value -= wrap * np.floor((intake.value - expected) / wrap + 0.5)
    intake.change -= wrap * np.floor(intake.change / wrap + 0.5)


@inner
def cast(intake: Intake, role: int) -> None:
    intake.role = role
