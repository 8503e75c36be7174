"""The empty spec beside the plain mean, the median and a fitted Kalman filter; and a survey of installations.

    python -m benchmarks.accuracy [--scenes N] [RECORDING.csv ...] [--zero-is-missing RECORDING.csv ...]

A recording has a first column that is ignored, a column for each sensor, and one called `reference`. With names like
`A.pm25` and `reference.pm25` it holds several quantities.
"""

import argparse
import csv
import warnings
from pathlib import Path

import numpy as np

from benchmarks.fitted import fitted_kalman
from sensorfuse import Fuser
from tests.auto.installations import REPORTING, held
from tests.auto.scenes import ORACLE_SCENES, irregular, rms, watched, with_fault, with_gaps, with_spikes
from tests.auto.signals import FURTHER_SIGNALS
from tests.auto.survey import figures, survey

SEEDS = range(100, 110)
SURVEY_SEEDS = (101, 102, 103)
WARM_UP = 50
OFFSETS = np.array([1.0, -0.2, -0.8])  # their mean is 0, so the sensors' middle is the truth
OFFSET_SCENES = {
    "offsets": watched,
    "offsets and gaps": with_gaps,
    "offsets at irregular times": irregular,
    "offsets and spikes": with_spikes,
    "offsets and a stuck sensor": lambda rng: with_fault(rng, "stuck"),
}


def peers(readings, time=None):
    """The mean, the median, and a Kalman filter fitted to all the readings. All hold on through gaps."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # rows without a reading
        mean, median = np.nanmean(readings, axis=1), np.nanmedian(readings, axis=1)
    last = np.maximum.accumulate(np.where(np.isnan(mean), 0, np.arange(len(mean))))
    return mean[last], median[last], fitted_kalman(readings, time)


def print_table(header, rows):
    print("| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    for name, *cells in rows:
        texts = [cell if isinstance(cell, str) else f"{cell:.2f}" if cell < 10 else f"{cell:.0f}" for cell in cells]
        print("| " + " | ".join([name, *texts]) + " |")
    print()


def simulated():
    """The oracle is told the offsets too."""
    for name, make in ({name: make for name, (make, _) in ORACLE_SCENES.items()} | OFFSET_SCENES).items():
        runs = []
        for seed in SEEDS:
            scene = make(np.random.default_rng(seed))
            best = rms(scene.error(scene.oracle()))
            scene.readings += OFFSETS if name in OFFSET_SCENES else 0
            result = scene.fuse()[0]
            estimates = [result.estimate["value"], *peers(scene.readings, scene.time)]
            runs.append([scene.coverage(result), *(rms(scene.error(estimate)) / best for estimate in estimates)])
        coverage, ours, *others = np.mean(runs, axis=0)
        yield name, ours, np.max(runs, axis=0)[1], *others, f"{coverage:.0%}"


def surveyed(count):
    """Errors are multiples of the least among the mean and median of the last values, and a reference's last value."""
    groups = {f"seed {seed}": survey(seed, count) for seed in SURVEY_SEEDS}
    groups["all seeds"] = marks = [mark for group in groups.values() for mark in group]
    groups |= {way: group for way in REPORTING if (group := [mark for mark in marks if way in mark.traits])}
    groups["further signals"] = survey(SURVEY_SEEDS[0], count, FURTHER_SIGNALS)
    for name, group in groups.items():
        mean, worse, twice, worst, overconfident, alarms, beyond = figures(group)
        covered = np.median([mark.covered for mark in group])
        shares = [f"{share:.1%}" for share in (worse, twice, covered, overconfident, alarms)]
        yield name, str(len(group)), mean, *shares[:2], worst, *shares[2:], beyond


def quantities(path):
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    columns = {
        name: np.array([float(row[place] or "nan") for row in rows]) for place, name in enumerate(header) if place
    }
    for suffix in [name.removeprefix("reference") for name in columns if name.startswith("reference")]:
        sensors = {name: values for name, values in columns.items() if name.endswith(suffix)}
        yield f"{path.parent.name} {suffix[1:] or path.stem}", sensors.pop("reference" + suffix), sensors


def regression(readings, reference, fitted):
    """Least squares of the reference on the sensors' last values, over the `fitted` rows."""
    design = np.column_stack([np.ones(len(readings)), held(readings)])
    design = np.where(np.isnan(design), np.nanmean(design[fitted], axis=0), design)
    return design @ np.linalg.lstsq(design[fitted], reference[fitted], rcond=None)[0]


def recorded(paths, zero_is_missing):
    for name, reference, sensors in (quantity for path in paths for quantity in quantities(path)):
        readings, rows = np.transpose(list(sensors.values())), np.arange(len(reference))
        if zero_is_missing:
            reference[reference == 0] = np.nan
        scored, third = ~np.isnan(reference) & ~np.isnan(readings).all(axis=1), len(rows) // 3
        mean, median, kalman = peers(readings)
        blind = Fuser().update(sensors)
        taught = Fuser({"sensors": {"reference": {"reference": True}}}).update(
            sensors | {"reference": np.where(rows < third, reference, np.nan)}
        )
        cells = []
        for start, result, others in (
            (WARM_UP, blind, [median, kalman]),
            (third, taught, [regression(readings, reference, scored & (rows < third))]),
        ):
            used = scored & (rows >= start)
            errors = [(estimate - reference)[used] for estimate in (mean, result.estimate["value"], *others)]
            cells += [rms(error) / rms(errors[0]) for error in errors[1:]]
            cells.append(f"{np.mean(np.abs(errors[1]) <= 1.96 * result.std['value'][used]):.0%}")
        yield name, *cells


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", nargs="*", type=Path)
    parser.add_argument("--zero-is-missing", nargs="*", type=Path, default=[], help="where 0 means no reference")
    parser.add_argument("--scenes", type=int, default=400, help="installations for each seed of the survey")
    given = parser.parse_args(arguments)
    if given.scenes < 1:
        parser.error("--scenes must be at least 1")
    print_table(["scene", "sensorfuse", "worst seed", "mean", "median", "fitted Kalman", "in the band"], simulated())
    errors = ["geometric mean", "over 1.25", "over 2", "worst"]
    honesty = ["median coverage", "coverage under 80%", "false alarms", "furthest beyond"]
    print_table(["installations", "scenes", *errors, *honesty], surveyed(given.scenes))
    if rows := [*recorded(given.recordings, False), *recorded(given.zero_is_missing, True)]:
        header = [
            "recording",
            "sensorfuse",
            "median",
            "fitted Kalman",
            "in the band",
            "calibrated",
            "regression",
            "in its band",
        ]
        print_table(header, rows)


if __name__ == "__main__":
    main()
