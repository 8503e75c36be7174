"""What must be known of a whole recording before its first row is scored."""

from collections.abc import Iterator

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.batch import Batch
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.calibration import with_covariates_held
from sensorfuse_app.offline.thinning import Thinned

_EVEN = 0.1  # of the median interval: the range of the middle fifth, which missing readings hardly widen
_APART = 3.0  # from the smaller series' upper quartile to the larger one's lower
_FAR_APART = 10.0  # between the upper quartiles, for signals that are often near 0


class Survey:
    """Of one series of readings."""

    def __init__(self) -> None:
        self.last = -np.inf
        self._gaps = Thinned()

    def add(self, time: Vector, values: Vector) -> None:
        if len(times := time[np.isfinite(values)]):
            gaps = np.diff(times, prepend=self.last)
            self._gaps.add(gaps[np.isfinite(gaps)])
            self.last = times[-1]

    @property
    def interval(self) -> float:
        """The median time between readings; 0 if there are not two."""
        return float(np.median(self._gaps.columns)) if self._gaps else 0.0

    @property
    def uneven(self) -> bool:
        """Whether the readings come at no fixed interval, like spot checks."""
        return bool(self._gaps) and bool(np.ptp(np.quantile(self._gaps.columns, [0.4, 0.6])) > _EVEN * self.interval)


def differ_in_size(two: Matrix) -> bool:
    """Whether two series of one signal differ by more than errors explain, as counts do from a physical unit."""
    (_, small), (low, high) = sorted(np.quantile(np.abs(two), [0.25, 0.75], axis=1).T.tolist(), key=max)
    return bool(small and (low > _APART * small or high > _FAR_APART * small))


def timed_batches(recording: Recording) -> Iterator[tuple[Vector, Batch]]:
    """Rows without times are counted instead."""
    rows = 0
    for batch in with_covariates_held(recording.batches()):
        yield np.arange(len(batch.values), dtype=np.float64) + rows if batch.time is None else batch.time, batch
        rows += len(batch.values)
