"""Two senders under one sensor's name. They overwrite each other, or pass for one sensor that is very noisy."""

import math

from sensorfuse_app.inputs.recent import Recent
from sensorfuse_app.inputs.rules import Place

_MOST_SENDERS = 8
_LONGEST_NAME = 300


class Collisions:
    def __init__(self) -> None:
        self._senders: Recent[Place, dict[str, float]] = Recent()  # the time of each one's newest; the latest last

    def rival(self, place: Place, sender: str, first: float, last: float) -> str | None:
        """Note a sender's readings from `first` to `last`. Returns the other sender, if they share the place.

        They do if their times overlap or they take turns. One that only follows another has been renamed or replaced.
        """
        sender, senders = sender[:_LONGEST_NAME], self._senders.get(place, {})
        other, until = next(reversed(senders.items()), (sender, -math.inf))
        shared = other != sender and (sender in senders or first <= until)
        senders.pop(sender, None)
        senders[sender] = last
        if len(senders) > _MOST_SENDERS:
            del senders[next(iter(senders))]
        self._senders.put(place, senders)
        return other if shared else None
