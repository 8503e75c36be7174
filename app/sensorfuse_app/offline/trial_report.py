"""The summary's lines on how good the calibration is."""

from sensorfuse_app.inputs.files.naming import listed
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.text import aligned, share, three_digits
from sensorfuse_app.offline.trial import BAND, Trial


def trial_lines(trial: Trial, recording: Recording) -> list[str]:
    names = listed(trial.references, 3)
    if not any(score.after.count for score in trial.scores.values()):
        return [f"Too few readings were taken together with those of {names} to test the calibration."]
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


def unpaired(trial: Trial) -> list[str]:
    """The sensors that never read together with the reference."""
    return list(dict.fromkeys(sensor for (sensor, _), score in trial.scores.items() if not score.pairs))
