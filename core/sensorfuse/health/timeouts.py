"""Silences that the caller's clock has found, which rows cannot show while none come."""

from collections.abc import Iterable, Sequence

import numpy as np

from sensorfuse.engine import Column, Rows
from sensorfuse.health.episodes import Episode, episode, in_order
from sensorfuse.health.rules import is_expected
from sensorfuse.health.watch import Watch


class Timeouts(dict[str, Episode]):
    """The open ones, by sensor. Each becomes one with the silence that the watch finds later, if it finds one."""

    def begin(self, watch: Watch, sensors: Iterable[str], time: float, newest: float) -> None:
        for sensor in sensors:
            if sensor in watch.layout.sensors and is_expected(watch.spec, sensor) and sensor not in self:
                start = newest if (heard := watch.heard(sensor)) is None else heard
                self[sensor] = episode("silence", "silent", start, max(time, start), sensor=sensor)

    def among(self, episodes: list[Episode]) -> list[Episode]:
        """The watch's episodes, which it may change, with these."""
        return _merged(episodes, self.values()) if self else episodes

    def hear(self, inputs: Sequence[Column], rows: Rows, episodes: list[Episode]) -> list[Episode]:
        """The episodes of these rows, with these. A silence is withdrawn if its readings were only held up."""
        over = []
        for place, (sensor, _) in enumerate(inputs):
            if sensor in self:
                times = rows.time[~np.isnan(rows.values[:, place]) & (rows.time > self[sensor]["start"])]
                over += [(float(times.min()), sensor)] if len(times) else []
        ended: list[Episode] = []
        for end, sensor in sorted(over):
            if (silence := self.pop(sensor, None)) and end > silence["detected"]:
                ended.append({**silence, "end": end})
        return _merged(episodes, [*ended, *self.values()])

    def keep_watched(self, watch: Watch, forgotten: str) -> None:
        for sensor in list(self):
            if sensor == forgotten or sensor not in watch.layout.sensors or not is_expected(watch.spec, sensor):
                del self[sensor]


def _merged(episodes: list[Episode], silences: Iterable[Episode]) -> list[Episode]:
    found = {(one["sensor"], one["start"]): one for one in episodes if one["kind"] == "silence"}
    for silence in silences:
        if same := found.get((silence["sensor"], silence["start"])):
            same["detected"] = min(same["detected"], silence["detected"])
        else:
            episodes.append(silence.copy())
    return in_order(episodes)
