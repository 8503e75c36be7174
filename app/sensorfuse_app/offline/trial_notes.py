"""The summary's sentences on a calibration that should not be relied on."""

from sensorfuse_app.inputs.files.naming import listed
from sensorfuse_app.offline.figures import Agreement, Score
from sensorfuse_app.offline.text import three_digits
from sensorfuse_app.offline.trial import Trial

_ENOUGH = 30  # pairs, for an error to be known to about an eighth of itself
_FEW_PERIODS = 10
_LEAST_R_SQUARED = 0.25  # below it, what the reference does not explain is over three times what it does
_OFF_SCALE = 2.0  # a slope after correction, for a sensor that has no RMSE before to compare with
_LEAST_T = 2.0  # standard errors, between a slope and 0


def trial_notes(trial: Trial) -> list[str]:
    worse, fused, weak, unscaled = [], [], [], []
    for channel, comparison in trial.channels.items():
        on = f" on {channel}" * (len(trial.channels) > 1)
        shown = comparison.shown
        for member, score, rows in zip(comparison.members, shown.sensors, comparison.rows.sensors, strict=True):
            name, slope = member.name + on, rows.after.line.slope
            if not member.other_unit and (change := _worsening(score)):
                worse.append(f"{name} ({change})")
            # A covariate may hide the signal until it is corrected for, and noise until it is averaged.
            views = [rows.before, rows.after, *[score.before, score.after] * (score.after.count >= _FEW_PERIODS)]
            if rows.after.count > 2 and not any(map(_follows, views)):
                known = [value for view in views if (value := view.line.r_squared) is not None]
                weak.append(f"{name} (R² {max(known):.2f} at best)" if known else name)
            elif member.other_unit and slope is not None and not 1 / _OFF_SCALE < slope < _OFF_SCALE:
                unscaled.append(f"{name} (slope {three_digits(slope)})")
        if change := _worsening(shown.fused):
            fused.append(f"{on} ({change})")
    sentences = {
        f"correction makes {listed(worse, 8)} worse; use the readings as they are, or calibrate on more of them "
        "over a wider range, after a look at --plot for a curve or a shift": worse,
        f"the fusion is worse than the plain mean{','.join(fused)}; use that mean, or leave out the poorest "
        "sensors with --columns and calibrate again": fused,
        f"{listed(weak, 8)} barely follow{'s' * (len(weak) == 1)} the reference, so the gain cannot be trusted; "
        "check the sensor and both clocks, or calibrate while the signal varies more": weak,
        f"correction does not bring {listed(unscaled, 8)} to the reference's scale; calibrate on more of the "
        "reference's readings": unscaled,
    }
    return [*_too_few(trial), *(sentence for sentence, cases in sentences.items() if cases)]


def _too_few(trial: Trial) -> list[str]:
    few = {sensor: len(it.pairs) for (sensor, _), it in trial.samples.items() if len(it.pairs) < _ENOUGH}
    counts = listed([f"{sensor} {count}" for sensor, count in few.items()], 8)
    notes = [f"too few readings were taken together with the reference's to rely on: {counts}"] * bool(few)
    if trial.periods and trial.spot_checks:
        notes.append("the reference reads at uneven times, so its means may not be the periods'; try without --average")
    elif trial.periods and min(it.shown.fused.after.count for it in trial.channels.values()) < _FEW_PERIODS:
        notes.append(f"figures from under {_FEW_PERIODS} periods are rough; shorten --average, or record for longer")
    return notes


def _worsening(score: Score) -> str:
    """Empty unless it shows in the digits that are printed."""
    before, after = three_digits(score.before.rms), three_digits(score.matched.rms)
    return f"RMSE {before} before, {after} after" if score.before.count and float(after) > float(before) else ""


def _follows(agreement: Agreement) -> bool:
    """The slope's t² = (N − 2) R² / (1 − R²) rules out what a few spot checks give by chance."""
    explained = agreement.line.r_squared or 0.0
    return explained >= _LEAST_R_SQUARED and (agreement.count - 2) * explained >= _LEAST_T**2 * (1 - explained)
