"""Our own results, when they come back as readings. An echo agrees with the estimate, so it would take all the weight.

It is known by its name, and, since a user may rename an entity, by repeating a published estimate digit for digit.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from sensorfuse import BatchError
from sensorfuse.engine import Column
from sensorfuse_app.inputs.home_assistant import OWN, object_id
from sensorfuse_app.inputs.recent import Recent
from sensorfuse_app.inputs.rules import Place

_KEPT_DIGITS = 15  # of a state, in Home Assistant
_TELLING_DIGITS = 10  # no sensor agrees with an estimate this far by chance


class _Published(NamedTuple):
    entity: str  # the id that Home Assistant makes up when it is given none
    telling: bool  # whether the number alone gives an echo away


class Echoes:
    def __init__(self, prefix: str) -> None:
        self._is_ours = re.compile(
            rf"(\bentity_id=|\b(sensor|device_tracker)[./]){OWN}|,topic={re.escape(prefix)}/"
        ).search
        self._published: Recent[str, _Published] = Recent()
        # The sensors that have sent a number of their own, with their last one if that was a telling estimate.
        self._independent: Recent[Place, str | None] = Recent()

    def expect(self, session: str, channel: str, estimate: float, readings: Collection[float] = ()) -> None:
        """Note an estimate that is published. One that is merely the last of the `readings` proves nothing."""
        text = _digits(estimate)
        telling = float(text) != float(f"{estimate:.{_TELLING_DIGITS - 1}g}") and text not in map(_digits, readings)
        earlier = self._published.get(text)
        telling &= earlier is None or earlier.telling
        self._published.put(text, _Published(object_id(session, channel), telling))

    def is_named(self, sender: str) -> bool:
        """Whether a series or a topic is that of one of our entities or results."""
        return self._is_ours(sender) is not None

    def is_repeated(self, sender: str, place: Place, value: float) -> bool:
        """Whether the reading only repeats an estimate."""
        published = self._published.get(text := _digits(value))
        if published and place not in self._independent:
            return published.telling or published.entity in sender
        match = text if published and published.telling else None
        # A coarse sensor can hit the mean of two others, but it does not follow the estimate from one to the next.
        if match and self._independent.get(place) not in (None, match):
            self._independent.pop(place, None)
            return True
        self._independent.put(place, match)
        return False

    def refuse_loop(self, session: str, columns: Collection[Column]) -> None:
        """For callers that name their sensors themselves, and are told of a refusal."""
        own = f"{OWN}{object_id(session)}_"
        for sensor, _ in columns:
            if sensor.removeprefix("sensor.").startswith(own):
                raise BatchError(f"readings: {sensor!r:.80} is this session's own entity; leave it out")


def _digits(value: float) -> str:
    return f"{value:.{_KEPT_DIGITS}g}"
