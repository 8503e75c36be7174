"""A recording's rows through the estimator, one batch after another or all at once."""

from collections.abc import Iterator

from sensorfuse import Result, Spec
from sensorfuse.batch import Batch
from sensorfuse.pipeline import Pipeline
from sensorfuse.smoothing import smooth_batch
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.progress import Progress


def sorted_pipeline(spec: Spec) -> Pipeline:
    """For rows that come sorted, so that nothing need be kept for late ones."""
    return Pipeline.new(spec.model_copy(update={"lateness": 0.0}))


class Fusion:
    def __init__(self, recording: Recording, spec: Spec, progress: Progress, *, smooth: bool) -> None:
        self._recording, self._progress, self.smooth = recording, progress, smooth
        self._pipeline = sorted_pipeline(spec)
        self.learned, self.rows = self._pipeline.learned(), 0
        """Both are final once `results` has run."""

    def results(self) -> Iterator[tuple[Batch, Result]]:
        self._progress.clear()
        return self._smoothed() if self.smooth else self._filtered()

    def _filtered(self) -> Iterator[tuple[Batch, Result]]:
        pipeline, (first, last) = self._pipeline, self._recording.span
        self._progress.show("fusing", 0, 0.0)
        for batch in self._recording.batches():
            result = pipeline.apply(batch)
            done = pipeline.steps if batch.time is None else batch.time[-1] - first
            self._progress.show("fusing", pipeline.steps, done / ((last - first) or 1.0))
            yield batch, result
        self.learned, self.rows = pipeline.learned(), pipeline.steps

    def _smoothed(self) -> Iterator[tuple[Batch, Result]]:
        batch = self._recording.whole()
        self._progress.show("smoothing", len(batch.values), None)
        result = smooth_batch(self._pipeline, batch)
        self.learned, self.rows = result.learned, len(result)
        yield batch, result
