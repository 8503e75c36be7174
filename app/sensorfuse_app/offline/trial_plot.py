"""Each sensor against the reference: as it reads, and corrected by what was learned from earlier rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorfuse.engine import named
from sensorfuse.spec import DEFAULT_CHANNEL
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.calibration import Line
from sensorfuse_app.offline.text import printable, three_digits, with_unit
from sensorfuse_app.offline.trial import Trial

_MOST_SENSORS = 6  # side by side


def draw_trial(
    trial: Trial, recording: Recording, learned: dict[str, Any], colours: Mapping[str, str], figure: Any
) -> None:
    samples = [(column, sample) for column, sample in trial.samples.items() if sample.pairs][:_MOST_SENSORS]
    covariates = named(recording.extras, "covariate")
    panels = figure.subplots(2, len(samples), sharex="col", squeeze=False)
    for (column, sample), (upper, lower) in zip(samples, panels.T, strict=True):
        (sensor, channel), (truth, readings, *beside) = column, sample.pairs.columns
        shades = {"c": beside[0]} if beside else {"color": colours[sensor]}
        dots = upper.scatter(truth, readings, s=6, alpha=0.7, lw=0, rasterized=True, **shades)
        usual = {name: _middle(values) for name, values in zip(covariates, beside, strict=True)}
        line, ends = Line.of(learned, column, recording.columns), np.array([truth.min(), truth.max()])
        upper.plot(ends, line.gain * ends + line.zero(usual), color="black", lw=1)
        name = sensor if channel == DEFAULT_CHANNEL else f"{sensor}.{channel}"
        upper.set_title(printable(name)[:40], loc="left", fontsize="medium")
        upper.set_ylabel(with_unit("as it reads", recording.tracks[recording.columns.index(column)].unit))
        if sample.corrected:
            lower.scatter(*sample.corrected.columns, s=6, alpha=0.7, lw=0, rasterized=True, color=colours[sensor])
            comparison = trial.channels[channel]
            score = comparison.rows.sensors[[member.name for member in comparison.members].index(sensor)]
            lower.set_title(
                f"rows not yet fitted: error {three_digits(score.after.rms)}", loc="left", fontsize="medium"
            )
        lower.plot(ends, ends, color="black", lw=1)
        unit = recording.unit(channel)
        lower.set(xlabel=with_unit(", ".join(trial.references), unit), ylabel=with_unit("calibrated", unit))
    if covariates:
        figure.colorbar(dots, ax=panels[0], label=printable(covariates[0]), pad=0.01)


def _middle(values: Any) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
