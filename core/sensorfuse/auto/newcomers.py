"""Sensors that are still new: they are watched, stand in when there is nobody else, and are then taken on."""

import math

from sensorfuse.arrays import Vector
from sensorfuse.auto import first_readings, shares
from sensorfuse.auto.first_readings import CHANGES
from sensorfuse.auto.intake import REFUSED, WATCHED
from sensorfuse.auto.settings import ORDINARY, Rules
from sensorfuse.auto.standing import is_working
from sensorfuse.auto.state import Sensor
from sensorfuse.compiled import inner
from sensorfuse.records import Records
from sensorfuse.robust import TINY, clip, freedom, least_variance, median, select
from sensorfuse.sensors import calibration, discord, faults, noise, repeats, rhythm
from sensorfuse.sensors.calibration import GAIN_DOUBT

FAR = 50.0  # standard deviations of the others' noise, beyond which a value that nothing supports is suspect

_FAR_APART = 30.0  # median distances from the median
_UNKNOWN = 0.01  # of the value: the standard deviation while the readings have shown no scale at all
_REFERENCE_DOUBT = 0.6  # of its gain: the others may be far off together
_FIRST_AGE = 2.0  # readings that the first guess at a noise is worth
_BANDED = 36.0  # the changes of a sensor that may report on change overstate its variance by about this much
_CLOSEST = 10.0  # the variance is about this many times the least square among the ten differences of five values
_BEST_GUESS = 0.1  # times the best peer's variance: five changes cannot show less
_WORST_GUESS = 100.0  # times the best peer's variance. Beyond that, changes are more likely the signal's


@inner
def _stands_in(sensor: Sensor, rank: int) -> bool:
    new = sensor.repeats.seen and not (sensor.calibration.ready or sensor.known.excluded)
    unfit = sensor.intake.role == REFUSED or sensor.rhythm.silent or sensor.repeats.stuck
    return new and not unfit and sensor.known.authority >= rank


@inner
def plain_mean(rules: Rules, sensors: Records[Sensor], work: Vector) -> tuple[float, float]:
    """The mean of the new sensors' latest values, without any that is far out, and its variance; or NaN."""
    rank, count, all_known = ORDINARY, 0, True
    for sensor in sensors:
        rank = sensor.known.authority if _stands_in(sensor, rank) else rank
    for sensor in sensors:
        if _stands_in(sensor, rank):
            work[count] = sensor.intake.value
            count += 1
            all_known &= sensor.known.noise > 0 or sensor.intake.stated > 0
    if not count:
        return math.nan, math.nan
    middle = median(work, count)
    for index in range(count):
        work[index] = abs(work[index] - middle)
    reach = _FAR_APART * select(work, count, count // 2) if rules.guard else math.inf
    total = mean = scatter = white = concentration = 0.0
    for sensor in sensors:
        if _stands_in(sensor, rank) and abs(sensor.intake.value - middle) <= reach:
            shares.give(sensor.share, 1 / first_noise(sensor, work) if all_known else 1.0)
            total += sensor.share.row
            mean += sensor.share.row / total * (sensor.intake.value - middle - mean)
    for sensor in sensors:
        if sensor.share.row:
            shares.give(sensor.share, sensor.share.row / total)
            scatter += (sensor.share.row * (sensor.intake.value - middle - mean)) ** 2
            white += sensor.share.row**2 * first_noise(sensor, work)
            concentration += sensor.share.row**2
    _share_within_row(sensors)
    variance = max(scatter / freedom(concentration), white)
    return middle + mean, (variance or unknown_variance(middle)) + least_variance(middle)


@inner
def _share_within_row(sensors: Records[Sensor]) -> None:
    total = 0.0
    for sensor in sensors:
        total += sensor.share.row * (sensor.intake.role == WATCHED)
    for sensor in sensors:
        shares.give(sensor.share, sensor.share.row / total if total and sensor.intake.role == WATCHED else 0.0)


@inner
def unknown_variance(value: float) -> float:
    """For a value that has never changed, and has no peer that differs. Its size is the only scale there is."""
    return (_UNKNOWN * (value or 1.0)) ** 2 + TINY


@inner
def first_noise(sensor: Sensor, work: Vector) -> float:
    if sensor.intake.stated:
        return (sensor.intake.stated * (1.0 if math.isnan(sensor.known.std_scale) else sensor.known.std_scale)) ** 2
    if math.isnan(sensor.known.noise):
        return min(first_readings.noise(sensor.first, work), discord.most_variance(sensor.discord))
    return sensor.known.noise / sensor.known.scale**2


@inner
def first_stride(sensors: Records[Sensor], work: Vector) -> float:
    """The square of the signal's moves, as the changes of sensors show it whose noise is known otherwise; or 0."""
    stride = 0.0
    for sensor in sensors:
        moves = first_readings.noise(sensor.first, work)
        if sensor.calibration.ready and moves != first_noise(sensor, work):
            stride = max(stride, moves)
    return stride


@inner
def least_noise(sensors: Records[Sensor]) -> float:
    """The least variance of a working sensor's errors; infinity if there is none."""
    least = math.inf
    for sensor in sensors:
        if is_working(sensor):
            least = min(least, sensor.noise.lately + sensor.drift.wander)
    return least


@inner
def watch(rules: Rules, sensors: Records[Sensor], signal: float, confirmed: bool) -> None:
    """Compare the new sensors with the inner signal; a peer's reading may have `confirmed` it."""
    best = -1
    for index in range(len(sensors)):
        if sensors[index].share.past > (sensors[best].share.past if best >= 0 else 0.0) and is_working(sensors[index]):
            best = index
    for sensor in sensors:
        if sensor.calibration.ready:
            continue
        if sensor.intake.role == WATCHED:
            faults.accept(sensor.faults, False)
            repeats.trust(sensor.repeats)
            if sensor.intake.change:
                first_readings.note_change(sensor.first, sensor.intake.value, sensor.intake.change)
            if sensor.intake.change and sensor.repeats.changes == 1 and sensor.first.compared > 1:
                first_readings.discard_offsets(sensor.first)  # its one value so far may have been an error code
            first_readings.note_offset(sensor.first, sensor.intake.value - signal)
            if rules.guard and best >= 0 and _seems_dead(sensor, sensors[best]):
                repeats.contradict(sensor.repeats, 0.0)
        if confirmed:
            first_readings.confirm(sensor.first)


@inner
def _seems_dead(sensor: Sensor, peer: Sensor) -> bool:
    """It repeats a value far from its peer's. Beside a peer that reports on change, that is a mere heartbeat."""
    far = (sensor.intake.value - peer.intake.value) ** 2 > FAR**2 * peer.noise.lately
    return far and sensor.repeats.run > 0 and not (sensor.known.reference or peer.rhythm.on_change)


@inner
def take_at_their_word(sensors: Records[Sensor]) -> None:
    """With every known sensor gone, nothing says that a successor's difference from them is an offset."""
    for sensor in sensors:
        if sensor.intake.role == WATCHED:
            first_readings.discard_offsets(sensor.first)


@inner
def take_on(rules: Rules, sensors: Records[Sensor], signal: float, work: Vector) -> float:
    """Start to use those that have shown enough. Returns the least of their noises, or infinity if there is none."""
    count = 0
    for sensor in sensors:
        count += _has_shown_enough(sensor)
    if not count:
        return math.inf
    least, peers = math.inf, least_noise(sensors)
    for sensor in sensors:
        if math.isinf(peers):  # the estimate is theirs alone
            shares.found(sensor.share, _has_shown_enough(sensor) / count)
        if _has_shown_enough(sensor):
            variance = first_noise(sensor, work)
            if math.isnan(sensor.known.noise) and not sensor.intake.stated:
                if rhythm.is_irregular(sensor.rhythm):
                    variance = min(variance / _BANDED, _CLOSEST * first_readings.closest(sensor.first))
                if math.isfinite(peers):
                    variance = clip(variance, _BEST_GUESS * peers, _WORST_GUESS * peers)
            variance += least_variance(signal)
            offset = first_readings.offset(sensor.first, work)
            fixed_gain = rules.wrap or (not math.isnan(sensor.known.gain) and sensor.known.authority == ORDINARY)
            doubt = variance + first_readings.scatter(sensor.first, offset)
            calibration.start(
                sensor.calibration,
                signal,
                offset,
                doubt,
                0.0 if fixed_gain else (_REFERENCE_DOUBT if sensor.known.reference else GAIN_DOUBT) ** 2,
            )
            noise.start(sensor.noise, variance, _FIRST_AGE)
            least = min(least, variance)
    return least


@inner
def _has_shown_enough(sensor: Sensor) -> bool:
    return sensor.intake.role == WATCHED and sensor.first.changes >= CHANGES and sensor.first.confirmed > 0
