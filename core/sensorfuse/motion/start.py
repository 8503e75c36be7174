"""What happens seldom: a sensor is enrolled, the track is placed, or is placed again after it was lost.

The compiled loop pauses for it in a row whose readings have been heard, and not yet fused.
"""

import math
from typing import Any

from sensorfuse.motion import earth, fix, guess, hearing, sight
from sensorfuse.motion.health import DISSENT, LOST, MATURE, is_bloated, jitters, wanders
from sensorfuse.motion.hearing import ENOUGH, IDLE, Channel
from sensorfuse.motion.memory import Memory
from sensorfuse.motion.settings import (
    ACCELERATION,
    BEARING,
    LEVELS,
    MOST_WANDERS,
    POSITION,
    RANGE,
    SPEED,
    VELOCITY,
    level,
    locates,
    seen_axes,
)
from sensorfuse.motion.sight import Sight
from sensorfuse.motion.track import Desk, can_take
from sensorfuse.motion.tuning import DOUBT, DRIFT, LARGEST, NOISE, WANDER
from sensorfuse.records import each
from sensorfuse.robust import TINY
from sensorfuse.sensors.faults import GATE

_VAGUE = 1e6  # times the variance that the first readings suggest, for a prior that has no say
_CAUTIOUS = 10.0  # the same for one that lets the gate work from the first reading on
_FIRST_TIME_CONSTANT = 10.0  # intervals
_SCALE_DOUBT = 1.0  # the prior variance of the logarithm of `std_scale` squared
_TIME_DOUBT = 0.5  # and of τ, which is to leave the long way down from a first guess to the variance
_FREEDOM, _RATE_FREEDOM = 0.01, 0.1  # the least share of its innovations that a noise keeps; more if it is integrated
_FIRST_DRIFT = 1e-8  # of its noise's variance in each interval: nothing, until `bounds.keep_adrift` raises it
_LOUDER = 8.0  # times its variance, for the noise of a sensor that is mostly rejected to be guessed anew
_CALMEST = 1e-8  # of the motion that the readings suggest, when the track is lost
_WANDER_LASTS = 100.0  # intervals
_COASTING = 3.0  # of the track's time constants, for which dead reckoning is trusted over a sensor of the place
_LONGEST_COASTING = 1000  # readings
_LONGEST_WAIT = 64  # rows between two attempts to place the track
_FRAME_ROUNDS = 3  # each brings the plane some hundred times nearer to the fix


class Attendant:
    def __init__(self, memory: Memory, desks: Any, sights: Any) -> None:
        self._memory, self._desks, self._sights = memory, desks, sights
        self._track, self._channels = memory.track, memory.channels
        self._axes, self._desk = self._track.rules.axes, each(Desk, desks)[0]
        self._solved = False  # in this pause; what the desk holds of an earlier one depends on the batching
        self.lost_since = math.nan
        """When the track was lost, if it has now been placed again."""

    def attend(self) -> None:
        heard = [it for it in self._channels if it.role == IDLE and hearing.is_offered(it)]
        if not self._track.settled and any(is_bloated(channel) for channel in heard):
            self._let_go()
            self._guess_all_again()
        elif self._desk.lapsed:
            self._let_go()
        for channel in heard:
            if hearing.awaits_guess(channel):
                self._enrol(channel)
        heard = [channel for channel in heard if channel.variance]
        if self._track.rules.guard:
            self._recover(heard)
        for channel in heard:
            if channel.known.kind in (VELOCITY, ACCELERATION):
                self._set_going(channel)
        self._place()

    def _let_go(self) -> None:
        self._memory.let_go()
        self.lost_since = self._track.clock.time

    def _guess_all_again(self) -> None:
        """Wild readings have spoilt what was learned, and it would take long to wear off."""
        memory = self._memory
        for place in range(1 + self._axes):
            if memory.is_learned(place):
                memory.set_parameter(place, 0.0, 0.0)
        for channel in self._channels:
            channel.habit.bloated = channel.roughness.bends = 0
            if channel.variance and channel.recent.count >= ENOUGH:
                self._enrol(channel)
                if channel.places.drift:
                    self._guess_drift(channel)

    def _enrol(self, channel: Channel) -> None:
        memory, known, places, stated = self._memory, channel.known, channel.places, not math.isnan(channel.std)
        given = known.std_scale**2 if stated else known.noise
        place = (places.scale if stated else places.noise) or memory.add_parameter(NOISE)
        setattr(places, "scale" if stated else "noise", place)
        value = given if not math.isnan(given) else 1.0 if stated else min(guess.scatter(channel.recent), LARGEST)
        memory.set_parameter(place, max(value, TINY), 0.0 if value == given else _SCALE_DOUBT if stated else DOUBT)
        memory.parameter(place).least_freedom = _FREEDOM if locates(known) else _RATE_FREEDOM
        was_flat, channel.flat = channel.flat, not (channel.repeats.changes or stated or value == given)
        channel.variance = max(hearing.caused(channel, memory.parameter(place).value), channel.least)
        if known.biased and not places.error:
            self._add_error(channel, DRIFT)
        channel.habit.usual = 0.0
        if was_flat:
            channel.bounded = False
            self._liven(channel, 1.0)

    def _add_error(self, channel: Channel, kind: int) -> None:
        memory, places = self._memory, channel.places
        places.error, places.drift = memory.add_state(), memory.add_parameter(kind)
        memory.parameter(places.drift).place = places.error
        self._guess_drift(channel)

    def _guess_drift(self, channel: Channel) -> None:
        memory, place = self._memory, channel.places.drift
        parameter, interval = memory.parameter(place), channel.rhythm.interval or self._track.clock.pace or 1.0
        share, parameter.lasts = 1.0 if parameter.kind == WANDER else _FIRST_DRIFT / interval, _WANDER_LASTS * interval
        memory.set_parameter(place, max(share * channel.variance, TINY))
        if parameter.kind == WANDER:
            memory.start_wander(place)

    def _seen(self, channel: Channel) -> range:
        return range(*seen_axes(channel.known, self._axes))

    def _unit(self, channel: Channel) -> float:
        """What a unit of its reading is along an axis."""
        known, point = channel.known, self._desk.solver.best.point
        if known.kind != BEARING:
            return 1 / abs(known.gain)
        at = self._sights["at"][[it is channel for it in self._channels].index(True)]
        return math.radians(math.hypot(point[0] - at[0], point[1] - at[1])) / abs(known.gain)

    def _suggests(self, channel: Channel) -> bool:
        located = self._solved and any(channel is other for other, _ in self._taking_part())
        return channel.recent.count >= ENOUGH and (located or channel.known.kind != BEARING)

    def _suggested(self, channel: Channel) -> tuple[float, float]:
        """The variance and time constant of an acceleration that would alone cause its scatter, which is the most."""
        interval, below = guess.interval(channel.recent), ACCELERATION - level(channel.known)
        lasts = self._memory.parameter(0).value or _FIRST_TIME_CONSTANT * interval
        scatter = max(guess.scatter(channel.recent), channel.variance) * self._unit(channel) ** 2
        return min(scatter * max(lasts / interval, interval / lasts) / interval ** (2 * below), LARGEST), lasts

    def _get_going(self, axis: int) -> bool:
        """Give the axis a motion, if it has none and one can be guessed."""
        memory = self._memory
        if not (memory.parameter(0).value and memory.parameter(1 + axis).value):
            able = [it for it in self._channels if it.variance and it.live and axis in self._seen(it)]
            guesses = [self._suggested(channel) for channel in able if self._suggests(channel)]
            if not guesses:
                return False
            for place, value in zip((1 + axis, 0), min(guesses), strict=True):
                if not memory.parameter(place).value:
                    memory.set_parameter(place, max(value, TINY), DOUBT if place else _TIME_DOUBT)
        if not self._track.depth[axis]:
            memory.set_state(ACCELERATION * self._axes + axis, 0.0, memory.parameter(1 + axis).value)
        return True

    def _liven(self, channel: Channel, share: float) -> None:
        """The motion is at least this share of what the channel's readings suggest."""
        for axis in self._seen(channel) if self._suggests(channel) and not self._track.settled else ():
            least = share * self._suggested(channel)[0]
            if self._memory.is_learned(1 + axis) and self._memory.parameter(1 + axis).value < least:
                self._memory.set_parameter(1 + axis, least)

    def _set_going(self, channel: Channel) -> None:
        """A sensor of velocity or acceleration makes its own level known, without the place."""
        known, depth = channel.known, self._track.depth
        if depth[known.axis] < LEVELS - known.kind and self._get_going(known.axis):
            depth[known.axis] = LEVELS - known.kind
            size = (channel.variance + (channel.repeats.last - known.offset) ** 2) / known.gain**2
            self._memory.set_state(known.kind * self._axes + known.axis, 0.0, _VAGUE * size)

    def _solve(self) -> int:
        track, (tracks, channels, *_) = self._track, self._memory.arrays
        given = (
            self._desks["solver"][0],
            tracks["survey"][0],
            tracks["rules"][0],
            tracks["frame"][0],
            channels,
            self._sights,
        )
        verdict = fix.solve(*given, track.clock.time)
        self._solved = verdict == fix.FOUND
        return verdict

    def _solve_nearby(self) -> int:
        """Under `geographic`, with the plane moved to the fix."""
        frame, best = self._track.frame, self._desk.solver.best
        for channel in self._channels:
            known = channel.known
            if channel.live and known.kind >= RANGE:
                frame.lat, frame.lon = known.at[:2]
        for channel in self._channels:
            if channel.live and channel.known.kind == POSITION and channel.known.axis < 2:
                setattr(frame, ("lat", "lon")[channel.known.axis], channel.repeats.last)
        for _ in range(_FRAME_ROUNDS):
            self._solve()
            if best.sound:
                frame.lat, frame.lon = earth.place(frame, best.point[0], best.point[1])
        return self._solve()

    def _place(self) -> None:
        track = self._track
        wanted = [axis for axis in range(self._axes) if track.depth[axis] < LEVELS and not track.survey.open[axis]]
        if not wanted or track.clock.rows < track.next_try:
            return
        adrift = track.rules.geographic and max(track.depth[:2]) < LEVELS
        track.verdict = self._solve_nearby() if adrift else self._solve()
        if track.verdict == fix.FOUND:
            wanted = [axis for axis in wanted if not self._put(axis)]
        track.tries = track.tries + 1 if wanted else 0
        track.next_try = track.clock.rows + min(track.tries // LOST, _LONGEST_WAIT)
        if track.tries % LOST == LOST - 1 and not track.settled:  # a poor first guess of a noise may be what hinders
            for channel, _ in self._taking_part():
                if channel.recent.count >= ENOUGH and not can_take(track, channel.known):
                    self._enrol(channel)

    def _taking_part(self) -> list[tuple[Channel, Sight]]:
        """In the last fix."""
        return [pair for pair in zip(self._channels, each(Sight, self._sights), strict=True) if pair[1].variance]

    def _fits(self, channel: Channel, own: Sight) -> bool:
        """Whether its reading in the last fix agrees with the track."""
        memory, axes, error = self._memory, self._axes, channel.places.error
        mean, covariance = memory.means[self._track.bank.leader], memory.covariances[self._track.bank.leader]
        sight.linearise(own, channel.known, self._track.rules, mean, covariance)
        variance = own.variance + own.slope[:axes] @ covariance[:axes, :axes] @ own.slope[:axes]
        return bool(sight.residual(own, channel.known, mean[error] if error else 0.0) ** 2 < GATE**2 * variance)

    def _put(self, axis: int) -> bool:
        """Start the axis from the fix. Its prior is so wide that this row's readings count only once."""
        memory, best = self._memory, self._desk.solver.best
        seeing = [channel for channel, _ in self._taking_part() if axis in self._seen(channel)]
        paced = all(channel.recent.count for channel in seeing)
        if not (seeing and (paced or self._track.rules.plain) and self._get_going(axis)):
            return False
        direct = any(channel.known.kind == POSITION for channel in seeing)
        self._track.size[axis] = math.inf if direct else self._desk.solver.size
        error, wide = best.spread[axis, axis], _CAUTIOUS
        if paced:
            speed = max(
                guess.rate_squared(it.recent) * self._unit(it) ** 2 + error / it.rhythm.interval**2 for it in seeing
            )
        else:  # a plain filter starts at once, as if from nothing
            motion, lasts = memory.parameter(1 + axis).value, memory.parameter(0).value
            blurred = max((error * lasts / motion) ** (1 / 5), (error / motion / lasts) ** (1 / 3))  # by the motion
            speed, wide = error / blurred**2, _VAGUE if direct else wide
        memory.set_state(axis, best.point[axis], wide * error)
        memory.widen(VELOCITY * self._axes + axis, wide * (speed + TINY))
        self._track.depth[axis], self._track.located, self._track.rounds = LEVELS, 0, 0.0
        return True

    def _recover(self, heard: list[Channel]) -> None:
        """Deal with the sensors that are not believed."""
        lost = False
        for channel in heard:
            run, locating = channel.faults.run, locates(channel.known)
            if not can_take(self._track, channel.known):
                continue
            if channel.faults.outlying or run >= DISSENT or jitters(channel):
                self._guess_again(channel)
            if wanders(channel):
                self._let_wander(channel)
            if run and run % DISSENT == 0 and channel.known.kind in (VELOCITY, ACCELERATION):
                self._reconcile(channel)
            lost |= locating and run % LOST == 0 and run >= self._patience(channel)
        if lost:
            self._restart()

    def _guess_again(self, channel: Channel) -> None:
        """A noise that has leapt is rejected, and so teaches nothing; or it has passed for a wild motion."""
        memory, place, mistaken = self._memory, hearing.noise_place(channel), jitters(channel)
        found = guess.scatter(channel.recent) if mistaken else guess.residual_noise(channel.recent)
        channel.habit.echo *= not mistaken
        if memory.is_learned(place) and not self._track.settled and found > _LOUDER * channel.variance:
            memory.set_parameter(place, min(found / (hearing.caused(channel, 1.0) + TINY), LARGEST))
            channel.variance, channel.roughness.bends = found, 0
            for axis in self._seen(channel):
                if memory.is_learned(1 + axis):
                    memory.set_parameter(1 + axis, memory.parameter(1 + axis).value)

    def _let_wander(self, channel: Channel) -> None:
        """Give it and its like a slow error of their own, as which the readings may then show their differences."""
        known = channel.known
        alike = [
            other
            for other in self._channels
            if other.live
            and other.variance
            and not other.places.error
            and other.known.kind == known.kind
            and other.known.axis == known.axis
        ]
        wandering = sum(other.places.error > 0 and not other.known.biased for other in self._channels)
        # Unless others check it, its error could not be told from the motion, and would only set the track adrift.
        checked = (
            self._track.survey.redundant or known.kind == SPEED or (known.kind == POSITION and self._is_reckoned())
        )
        learning = self._memory.is_learned(hearing.noise_place(channel)) and not self._track.settled
        for other in alike if checked and learning and wandering + len(alike) <= MOST_WANDERS else ():
            self._add_error(other, WANDER)
        channel.habit.echo = 0.0

    def _reconcile(self, channel: Channel) -> None:
        """A velocity or acceleration has leapt. If a twin that is believed has not seen that, it was the offset."""
        known, leap = channel.known, _CAUTIOUS * channel.faults.error**2
        twins = [it for it in self._channels if it.live and (it.known.kind, it.known.axis) == (known.kind, known.axis)]
        if all(twin.faults.run for twin in twins) and (
            channel.faults.alike > 1 or channel.faults.run > DISSENT * DISSENT
        ):
            self._memory.widen(known.kind * self._axes + known.axis, leap / known.gain**2)
        elif known.biased and channel.faults.alike >= LOST:
            self._memory.widen(channel.places.error, leap)

    def _is_reckoned(self) -> bool:
        return any(it.live and not it.faults.run and it.known.kind in (VELOCITY, ACCELERATION) for it in self._channels)

    def _patience(self, channel: Channel) -> float:
        coasting = _COASTING / max(channel.habit.leverage, _COASTING / _LONGEST_COASTING)
        return max(_COASTING * LOST, coasting) if self._is_reckoned() and channel.recent.judged > MATURE else LOST

    def _restart(self) -> None:
        """Start from the sensors' own fix, if more of them agree on that than with the track."""
        best = self._desk.solver.best
        verdict, pairs = self._solve(), self._taking_part()
        believers = sum(channel.faults.run < DISSENT or self._fits(channel, own) for channel, own in pairs)
        if verdict != fix.FOUND or best.fitting <= believers:
            return
        since = min(channel.habit.doubted_since for channel, _ in pairs if channel.faults.run >= DISSENT)
        for channel, _ in pairs:
            self._liven(channel, _CALMEST)
        self._let_go()
        self.lost_since, self._desk.restarted = since, True
