"""The summary's tables of how good the calibration is."""

import textwrap

from sensorfuse_app.inputs.files.naming import listed
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.offline.average import spelled
from sensorfuse_app.offline.comparison import BAND, Comparison
from sensorfuse_app.offline.figures import Agreement, Precision, Score
from sensorfuse_app.offline.periods import COMPLETE
from sensorfuse_app.offline.text import aligned, counted, figure, printable, share, three_digits
from sensorfuse_app.offline.trial import UNKNOWN_UNIT, Trial

_WIDTH = 100
_TITLES = ("slope", "intercept", "R²", "RMSE")


def trial_lines(trial: Trial, recording: Recording) -> list[str]:
    names = listed(trial.references, 3)
    if not any(score.after.count for it in trial.channels.values() for score in it.rows.sensors):
        return [f"The calibration against {names} could not be tested."]
    heading = f"Against {names}, before and after correction, on rows that had not yet been used for fitting"
    if periods := trial.periods:
        start = f"midnight in {periods.zone}" if periods.zone else "time 0"
        heading += f", in means over {spelled(periods.seconds)} from {start}"
    several = len({channel for _, channel in recording.columns}) > 1
    lines, noun = _wrapped(heading + ":"), "period" if periods else "row"
    for channel, comparison in trial.channels.items():
        lines += ["", *[f"{channel}:"] * several, *_table(comparison, noun), ""]
        lines += [line for sentence in _remarks(comparison, noun) for line in _wrapped(sentence)]
    return lines


def _table(comparison: Comparison, noun: str) -> list[str]:
    figures, names = comparison.shown, ["sensor", *(printable(it.name) for it in comparison.members), "(fused)"]
    table = [[f"{noun}s", *["before", "after"] * len(_TITLES)]]
    table += [_cells(score, it.other_unit) for it, score in zip(comparison.members, figures.sensors, strict=True)]
    table += [_cells(figures.fused, "")]
    rows = aligned([[*row, ""] for row in table], 0)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    width = max(len(name) for name in names if len(name) + 2 + len(rows[0]) <= _WIDTH or name == "(fused)")
    spans = [before + 2 + after for before, after in zip(widths[1::2], widths[2::2], strict=True)]
    titles = [f" {title} ".center(span, "-") for title, span in zip(_TITLES, spans, strict=True)]
    lines = ["  ".join([" " * width, " " * widths[0], *titles])]
    for name, row in zip(names, rows, strict=True):
        lines += [f"{name:{width}}  {row}"] if len(name) <= width else [name, f"{'':{width}}  {row}"]
    return lines


def _cells(score: Score, other_unit: str) -> list[str]:
    before, after = _figures(score.before), _figures(score.after)
    if other_unit:
        before[-1] = "-"
    return [f"{score.after.count:,}", *(cell for both in zip(before, after, strict=True) for cell in both)]


def _figures(agreement: Agreement) -> list[str]:
    slope, intercept, r_squared = agreement.line
    return [three_digits(slope), three_digits(intercept), figure(r_squared, ".3f"), three_digits(agreement.rms)]


def _remarks(comparison: Comparison, noun: str) -> list[str]:
    figures, members, remarks = comparison.shown, comparison.members, []
    if noun == "period":
        remarks.append(
            f"{figures.fused.after.count:,} of {counted(comparison.periods, noun)} counted: those at least "
            f"{COMPLETE:.0%} complete for both the reference and a sensor."
        )
    if rows := comparison.rows.fused.after.count:
        remarks.append(f"Fused: {share(comparison.inside / rows)} within ± {BAND:g} std, of {counted(rows, 'row')}.")
    if count := figures.fused.before.count:
        alike = [members[place].name for place in figures.before.sensors]
        fewer = f", on {counted(count, noun)}" * (count < figures.fused.after.count)
        remarks.append(f"Its `before` is {'the plain mean of ' * (len(alike) > 1)}{listed(alike, 5)}{fewer}.")
    for when, precision in (("before", figures.before), ("after", figures.after)):
        if len(precision.sensors) > 1:
            remarks.append(f"Spread among {len(precision.sensors)} sensors {when}: {_spread(precision, noun)}.")
    if stated := [f"{it.name} in {it.other_unit}" for it in members if it.other_unit not in ("", UNKNOWN_UNIT)]:
        remarks.append(f"Not in the reference's unit: {listed(stated, 5)}.")
    if guessed := [it.name for it in members if it.other_unit == UNKNOWN_UNIT]:
        remarks.append(f"Not in the reference's unit, to judge by the size of the readings: {listed(guessed, 5)}.")
    return remarks


def _spread(precision: Precision, noun: str) -> str:
    if precision.sd is None:
        return f"unknown, as no {noun} has a value of all"
    cv = "" if precision.cv is None else f", CV {three_digits(100 * precision.cv)}%"
    return f"SD {three_digits(precision.sd)}{cv}, on {counted(precision.count, noun)}"


def _wrapped(sentence: str) -> list[str]:
    return textwrap.wrap(printable(sentence), _WIDTH, break_long_words=False, break_on_hyphens=False)
