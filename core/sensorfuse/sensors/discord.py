"""How far a sensor's changes differ from its peers'.

Its white noise shows in full in that difference, and the signal hardly at all. So sensors that swing together are not
noisy, however much the swings look like noise to a filter.
"""

import math

from sensorfuse.compiled import inner
from sensorfuse.records import Record

_MEMORY = 16.0  # changes
_FEWEST = 4  # changes, from which it bounds the noise
_CHANCE = 4.0  # by chance, a variance may be this many times what so few changes show


class Discord(Record):
    changes: int
    square: float  # half the mean square of the latest differences
    claimed: float  # the mean variance that its noise was taken to have meanwhile


@inner
def note(discord: Discord, difference: float, claimed: float) -> None:
    discord.changes += 1
    rate = 1 / min(discord.changes, _MEMORY)
    discord.square += rate * (0.5 * difference**2 - discord.square)
    discord.claimed += rate * (claimed - discord.claimed)


@inner
def most_variance(discord: Discord) -> float:
    return _CHANCE * discord.square if discord.changes >= _FEWEST else math.inf


@inner
def is_overstated(discord: Discord) -> bool:
    """Whether its noise has lately been taken for more than it can be. One reading's may well be far above the mean."""
    return discord.claimed > most_variance(discord)
