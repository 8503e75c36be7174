"""Calibrate: turn each reading, and each telling silence, into evidence of the inner signal."""

from typing import NamedTuple

from sensorfuse.arrays import Matrix
from sensorfuse.auto.hear import Company
from sensorfuse.auto.intake import ABSENT, OFFERED
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.signal import Signal, place_of
from sensorfuse.auto.standing import calibrated, dead_band, is_expected, is_member, learns_noise
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.robust import least_variance
from sensorfuse.sensors import calibration, faults, lag, noise, repeats, rhythm
from sensorfuse.sensors.calibration import GAIN, Point
from sensorfuse.sensors.lag import Move
from sensorfuse.sensors.verdict import NOTHING, READING, SILENCE, Evidence

_YOUNG_NOISE = 10.0  # readings, at which a noise may well be twice what it seems
_BELIEVED = 1e-6  # the chance of an outlier, for a reading that is to be believed unless it is absurd


class Errors(Record):
    """The parts of a reading's variance, and where they were taken."""

    seen: float  # the signal as the sensor sees it
    speed: float
    place: float  # within the signal's range
    white: float
    trail: float  # from its lag
    doubt: float  # from its calibration
    worth: float  # the share of a reading that it counts as: a held value is one reading, spread over its time


class View(NamedTuple):
    """A row's readings as they look if the signal is at some level."""

    evidence: Records[Evidence]
    errors: Records[Errors]


class Premise(NamedTuple):
    """What a view assumes."""

    signal: Signal  # as predicted
    distance: float  # of the level from the prediction
    move: Move
    centre: float  # of the slow errors


@inner
def calibrate(
    view: View, rules: Rules, sensors: Records[Sensor], premise: Premise, company: Company, work: Matrix
) -> None:
    # Silence is one piece of evidence however long it lasts, and has had its say on a reading that stands rejected.
    disputed, silent_newcomers = False, 0
    for sensor in sensors:
        silent_newcomers += sensor.first.confirmed > 0 and not sensor.calibration.ready and sensor.intake.role == ABSENT
        disputed |= sensor.faults.run > 0 and not sensor.faults.overruled
    for index in range(len(sensors)):
        sensor, said, errors = sensors[index], view.evidence[index], view.errors[index]
        said.kind = NOTHING
        if not is_member(sensor):
            continue
        _measure(said, errors, sensor, premise, work)
        expected = is_expected(rules, sensor, premise.signal.time)
        if sensor.intake.role == OFFERED and not sensor.drift.drifting:
            regular_peers = company.regular - (expected and not (sensor.rhythm.on_change or sensor.faults.run))
            _offer(
                said,
                sensor,
                regular_peers,
                regular_peers if disputed else company.expected - expected + silent_newcomers,
            )
        elif (
            sensor.intake.role == ABSENT
            and sensor.rhythm.on_change
            and expected
            and not (disputed or sensor.faults.run)
        ):
            said.kind, said.exact, said.persistence = SILENCE, True, 0.0
            said.outlier = rhythm.missed_change_chance(sensor.rhythm)


@inner
def _measure(said: Evidence, errors: Errors, sensor: Sensor, premise: Premise, work: Matrix) -> None:
    signal, distance, move, centre = premise
    behind, said.slope, errors.trail = lag.foresee(sensor.trail, move)
    errors.seen = signal.estimate + behind + said.slope * distance
    errors.speed = lag.speed_after(sensor.trail, move, 0.0) - sensor.trail.steady
    said.residual = calibrated(sensor, centre) - behind - signal.estimate
    errors.place = 0.0 if repeats.is_idle(sensor.repeats) else place_of(signal, errors.seen)
    errors.worth = 1.0
    errors.white = noise.variance_at(sensor.noise, errors.place) / sensor.calibration.gain**2
    errors.white += least_variance(errors.seen)
    if sensor.intake.role == ABSENT and sensor.rhythm.on_change:
        errors.white += dead_band(sensor) ** 2 / 3  # the value is anywhere in the band
        errors.worth = min(move.elapsed / (signal.time - sensor.rhythm.heard_at), 1.0)
    errors.doubt = calibration.doubt(sensor.calibration, Point(errors.seen + sensor.drift.settled, errors.speed), work)
    errors.doubt += sensor.calibration.covariance[GAIN, GAIN] * signal.variance
    # As far as the estimate is made of its own readings, the calibration's error is in both, and cancels.
    said.variance = errors.white + errors.trail + max(1 - sensor.share.past, 0.0) * errors.doubt
    said.caution = 1 + _YOUNG_NOISE / sensor.noise.age if learns_noise(sensor) else 1.0
    said.voice = 1 / (1 + sensor.twin.copies)


@inner
def _offer(said: Evidence, sensor: Sensor, regular_peers: int, peers: int) -> None:
    raw = sensor.repeats.last
    said.kind, said.outlier = READING, faults.outlier_chance(sensor.faults, raw)
    said.exact = faults.is_code(sensor.faults, raw)
    said.persistence = faults.persistence(sensor.faults, regular_peers > 0)
    if sensor.rhythm.on_change and not peers and not said.exact:
        # To believe a spike costs one tick. To disbelieve a jump costs the whole wait for its next reading.
        said.outlier = _BELIEVED
