"""A mapping that senders cannot make grow without bound."""

from collections import OrderedDict
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")
_MOST = 100_000


class Recent(OrderedDict[K, V]):
    def put(self, key: K, value: V) -> None:
        """The entry that was put longest ago gives way."""
        self.pop(key, None)
        self[key] = value
        if len(self) > _MOST:
            self.popitem(last=False)
