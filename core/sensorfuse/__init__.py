"""Self-tuning sensor fusion. The names in `__all__` are the public interface; the submodules are internal."""

from sensorfuse.errors import BatchError, SensorfuseError, SnapshotError, SpecError
from sensorfuse.fuser import Fuser
from sensorfuse.health.episodes import Episode
from sensorfuse.result import Result, Smoothed
from sensorfuse.smoothing import smooth
from sensorfuse.spec import Spec

__version__ = "0.1.0"
__all__ = [
    "BatchError",
    "Episode",
    "Fuser",
    "Result",
    "SensorfuseError",
    "Smoothed",
    "SnapshotError",
    "Spec",
    "SpecError",
    "smooth",
]
