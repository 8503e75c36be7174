"""What the filter asks of a model in Python. Its compiled side is in `parts`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from sensorfuse.arrays import Arrays, Vector
from sensorfuse.engine import Column, Extra
from sensorfuse.models.extended.state import Known
from sensorfuse.spec import Spec

if TYPE_CHECKING:
    from sensorfuse.models.extended.memory import Memory


class Errors(NamedTuple):
    """A channel's errors, by name; channels that give one name share it. An empty name says that it has none."""

    offset: str = ""
    gain: str = ""
    slow_variance: str = ""  # each channel has a slow state of its own
    slow_time: str = ""


class Start(NamedTuple):
    """Where the state was found to be, for a second run that starts there without waiting."""

    since: float  # the time from which it holds
    time: float
    point: Vector
    variances: Vector
    jump: Vector  # from where it was thought to be; NaN if that was not known


class Model(Protocol):
    spec: Spec
    states: Sequence[str]
    parameters: Sequence[str]
    estimates: Sequence[str]
    weighted: Sequence[str]  # the names under which the first states have weights
    controls: Sequence[str]
    program: Any  # its instructions
    scratch: int  # the square matrices that it needs

    def __init__(self, spec: Spec) -> None:
        """Or raise `SpecError`."""

    def check_columns(self, columns: Sequence[Column], extras: Sequence[Extra], field: str) -> None:
        """Raise `BatchError` if these cannot all be the inputs of one session."""

    def check_change(self, old: Spec) -> None:
        """Raise `ChangeError` if a state under that spec would mean something else."""

    def channels_of(self, sensor: str) -> list[str]:
        """Those that its lists refer to."""

    def may_send(self, column: Column) -> bool: ...

    def rank(self, column: Column) -> int:
        """Among its sensor's channels."""

    def errors(self, column: Column) -> Errors: ...

    def set_known(self, known: Known, column: Column, columns: Sequence[Column]) -> None: ...

    def meaning(self, column: Column) -> Any:
        """What was learned of a column holds under any spec that gives it the same meaning, offset and gain."""

    def set_rules(self, memory: "Memory") -> None:
        """Write what the spec says of the whole, and of the model's parameters and estimates."""

    def attend(self, memory: "Memory", time: float, start: Start | None) -> Start | None:
        """Before the row at this time: start what can be started, and let channels join. Returns a new start."""

    def describe(self, memory: "Memory") -> dict[str, Any]:
        """What `learned` says of the model, the channels and the diagnostics."""

    def migrate(self, memory: "Memory", arrays: Arrays) -> None:
        """Take over the state of an earlier format."""
