"""The summary's lines on how good the calibration is."""

from sensorfuse_app.inputs.files.naming import listed
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.text import aligned, share, three_digits
from sensorfuse_app.offline.trial import BAND, Trial

_ENOUGH = 30  # pairs, for an error to be known to about an eighth of itself


def trial_lines(trial: Trial, recording: Recording) -> list[str]:
    names = listed(trial.references, 3)
    if not any(score.after.count for score in trial.scores.values()):
        return [f"The calibration against {names} could not be tested."]
    channels = sorted({channel for _, channel in trial.scores})
    several = len({channel for _, channel in recording.columns}) > 1
    table = [["sensor", *["channel"] * several, "rows", "before", "after", ""]]
    for channel in channels:
        for column, score in sorted(trial.scores.items()):
            if column[1] == channel:
                own, due = recording.tracks[recording.columns.index(column)].unit, recording.unit(channel)
                comparable = not (own and due) or own == due
                errors = three_digits(score.before.rms if comparable else None), three_digits(score.after.rms)
                table.append(
                    [*column[: 1 + several], f"{score.after.count:,}", *errors, f"reads in {own}" * (not comparable)]
                )
        if (fused := trial.fused[channel]).count:
            band = f"{share(trial.inside[channel] / fused.count)} within ± {BAND:g} std"
            table.append(["(fused)", *[channel] * several, f"{fused.count:,}", "-", three_digits(fused.rms), band])
    heading = f"Root mean square error against {names}, on rows that had not yet been used for fitting:"
    return [heading, "", *aligned(table, 1 + several)]


def trial_notes(trial: Trial) -> list[str]:
    few = {sensor: len(score.pairs) for (sensor, _), score in trial.scores.items() if len(score.pairs) < _ENOUGH}
    counts = listed([f"{sensor} {count}" for sensor, count in few.items()], 8)
    return [f"too few readings were taken together with the reference's to rely on: {counts}"] * bool(few)
