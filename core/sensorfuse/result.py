"""What a batch gives back."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from sensorfuse.arrays import Codes, Vector
from sensorfuse.engine import Column, Hindsight, Output, OutputPath
from sensorfuse.events import Event
from sensorfuse.health.episodes import Episode
from sensorfuse.status import ROW_STATUSES

if TYPE_CHECKING:
    import pandas as pd

_STATUS_NAMES = np.array(ROW_STATUSES, dtype=object)
# By section, where it lay in the last result that was read. A stream's results all have the same paths.
_LAST_LINES: dict[str, tuple[tuple[OutputPath, ...], Sequence[tuple[str, int]]]] = {}


class Skipped(TypedDict):
    sensor: str
    reason: str  # "late", "future" or "replaced"; from the service also "limit"
    count: int


class Result:
    """Columns with one row for each distinct time, made by `Fuser.update`. NaN stands where JSON has null."""

    __slots__ = ("_output", "_paths", "_time", "_tree", "episodes", "events", "skipped")

    def __init__(
        self,
        time: NDArray[Any] | range,
        paths: tuple[OutputPath, ...],
        output: Output,
        skipped: list[Skipped],
        events: list[Event],
        episodes: list[Episode],
    ) -> None:
        self._time = time
        self.skipped = skipped
        """The readings that were not used because of their time."""
        self.events = events
        """The sensors' changes of status."""
        self.episodes = episodes
        """The faults, silences and alarms that ended in these rows, and all that are still open."""
        self._paths = paths
        self._output = output
        self._tree: dict[str, Any] | None = None

    @property
    def time(self) -> NDArray[Any]:
        """Unix seconds, or in an untimed session the steps, counted from 0."""
        if isinstance(self._time, range):
            self._time = np.arange(self._time.start, self._time.stop)
        return self._time

    @time.setter
    def time(self, time: NDArray[Any]) -> None:
        self._time = time

    @property
    def estimate(self) -> dict[str, Vector]:
        """The fused estimate, by channel or state."""
        return self._named("estimate")

    @property
    def std(self) -> dict[str, Vector]:
        """The standard deviation of the estimate's error."""
        return self._named("std")

    @property
    def weights(self) -> dict[str, dict[str, Vector]]:
        """Each sensor's share in the estimate, by sensor and then channel."""
        return dict(self._section("weights") or {})

    @property
    def status(self) -> list[str]:
        """`warming_up`, `ok`, `degraded`, `disagreement` or `no_data`."""
        return list(_STATUS_NAMES[self._output.status[0]].tolist())

    @property
    def prediction(self) -> dict[str, Any] | None:
        """`estimate`, `std` and `weights` of x(t+N|t), if the spec asks for it."""
        return self._section("prediction")

    @property
    def smoothed(self) -> dict[str, Any] | None:
        """`estimate` and `std` of x(t-N|t), if the spec asks for it."""
        return self._section("smoothed")

    @property
    def input_noise(self) -> dict[str, Any] | None:
        """`estimate` and `std` of w(t-N|t), if the spec asks for it."""
        return self._section("input_noise")

    @property
    def local(self) -> dict[str, Any] | None:
        """By sensor, `estimate` and `std` of its own filter, if the spec asks for it."""
        return self._section("local")

    @property
    def covariance(self) -> dict[str, dict[str, Vector]] | None:
        """By one state and then another, the covariance of their errors, if the spec asks for it."""
        return self._section("covariance")

    @property
    def flags(self) -> dict[str, dict[str, Codes]] | None:
        """By sensor and then channel, QARTOD's flag for each reading, if the spec asks for it."""
        return self._section("flags")

    def to_dict(self) -> dict[str, Any]:
        """The shape of the service's JSON, with contiguous NumPy arrays as the numeric columns."""
        self._section("estimate")
        return {
            "time": self.time,
            "estimate": {},
            "std": {},
            "weights": {},
            **(self._tree or {}),
            "status": self.status,
            "skipped": self.skipped,
            "events": self.events,
            "episodes": self.episodes,
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A table indexed by time (UTC) or step, with the columns `estimate`, `std`, `status`, `weight.A`..."""
        from sensorfuse.frames import to_frame

        return to_frame(self.time, flat_columns(self))

    def __len__(self) -> int:
        return len(self._time)

    def __repr__(self) -> str:
        if not len(self):
            return "<Result: no rows>"
        std = self.std
        last = ", ".join(f"{name} {column[-1]:.6g} ± {std[name][-1]:.2g}" for name, column in self.estimate.items())
        return f"<Result: {len(self)} row{'s' * (len(self) > 1)}, ending {last} ({self.status[-1]})>"

    def _named(self, section: str) -> dict[str, Vector]:
        paths, lines = _LAST_LINES.get(section, ((), ()))
        if paths is not self._paths:
            lines = _lines(self._paths, section)
            _LAST_LINES[section] = self._paths, lines
        table, columns = self._output.table, {}
        for name, line in lines:  # a comprehension is a call of its own before Python 3.12
            columns[name] = table[line]
        return columns

    def _section(self, name: str) -> dict[str, Any] | None:
        if self._tree is None:
            self._tree = {}
            for path, column in zip(self._paths, self._output.table, strict=True):
                branch = self._tree
                for key in path[:-1]:
                    branch = branch.setdefault(key, {})
                branch[path[-1]] = column.astype(np.int8) if path[0] == "flags" else column
        return self._tree.get(name)


class Smoothed(Result):
    """What `smooth` makes of a whole recording. Row t of `input_noise` is w(t), from all readings."""

    __slots__ = ("learned", "log_likelihood", "residuals")

    def __init__(
        self,
        time: NDArray[Any],
        inputs: tuple[Column, ...],
        found: Hindsight,
        skipped: list[Skipped],
        events: list[Event],
        episodes: list[Episode],
    ) -> None:
        super().__init__(time, found.paths, found.output, skipped, events, episodes)
        self.learned = found.learned
        """The parameters that were fitted to all rows, as a valid spec."""
        self.log_likelihood = found.log_likelihood
        """Of the readings that were used, given those that a diffuse start uses up."""
        self.residuals: dict[str, dict[str, Vector]] = {}
        """By sensor and then channel, each reading's standardised prediction error."""
        for (sensor, channel), column in zip(inputs, found.residuals, strict=True):
            self.residuals.setdefault(sensor, {})[channel] = column

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {name: getattr(self, name) for name in Smoothed.__slots__}


def _lines(paths: tuple[OutputPath, ...], section: str) -> list[tuple[str, int]]:
    return [(path[1], line) for line, path in enumerate(paths) if path[0] == section]


def as_lists(result: Result) -> dict[str, Any]:
    """`to_dict` with lists as the columns, which for a few rows are quicker to make and to write as JSON."""
    time, (table, status) = result._time, result._output
    tree: dict[str, Any] = {"time": [*time] if isinstance(time, range) else time.tolist()}
    tree["estimate"], tree["std"], tree["weights"] = {}, {}, {}
    for path, column in zip(result._paths, table.tolist(), strict=True):
        branch = tree
        for key in path[:-1]:
            branch = branch.setdefault(key, {})
        branch[path[-1]] = [*map(int, column)] if path[0] == "flags" else column
    tree["status"] = [*map(ROW_STATUSES.__getitem__, status.tobytes()[: len(time)])]
    tree["skipped"], tree["events"], tree["episodes"] = result.skipped, result.events, result.episodes
    return tree


def flat_columns(result: Result) -> dict[str, Any]:
    """The columns after `time` under their table names, which mention the channel only if there are several."""
    columns: dict[str, Any] = {}
    for path, name, column in zip(result._paths, flat_names(result._paths), result._output.table, strict=True):
        if path[0] not in ("estimate", "std"):
            columns.setdefault("status", None)
        columns[name] = column.astype(np.int8) if path[0] == "flags" else column
    return columns | {"status": result.status}


def flat_names(paths: Sequence[OutputPath]) -> list[str]:
    """`estimate`, `weight.A`, `flag.A` or `prediction.weight.A`, with the channel appended if there are several.

    If two would be alike, as those of `a.b`/`c` and `a`/`b.c`, a backslash goes before the dots and backslashes in
    every sensor's and channel's name.
    """
    channels = {path[-1] for path in paths if path[0] == "estimate"}
    parts = [list(path[:-1] if path[1:] and channels == {path[-1]} else path) for path in paths]
    for keys in parts:
        if keys[place := int(keys[0] == "prediction")] in ("weights", "flags"):
            keys[place] = keys[place].removesuffix("s")
    names = [".".join(keys) for keys in parts]
    if len(set(names)) == len(names):
        return names
    return [".".join(key.replace("\\", "\\\\").replace(".", "\\.") for key in keys) for keys in parts]
