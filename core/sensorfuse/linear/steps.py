"""Rows as the filters take them: the steps between them counted, and the missing controls filled in."""

from collections.abc import Sequence

import numpy as np

from sensorfuse.arrays import Matrix, Vector, single
from sensorfuse.engine import Extra, held
from sensorfuse.linear.filters.arrays import Stretch
from sensorfuse.linear.models.structure import Structure

_ONE_STEP = np.ones(1)  # shared by all calls with a single row, as are the two below; whoever changes one makes a copy
_NO_CONTROLS, _NO_RESTART = np.empty((1, 0)), np.zeros(1, dtype=bool)


def count_steps(structure: Structure, time: Vector, timed: bool, last_step: float) -> tuple[Vector, float]:
    """The steps from the row before to each row, and the last row's step. That is NaN until there is a timed row."""
    if not timed:
        return _ONE_STEP if len(time) == 1 else np.ones(len(time)), last_step
    step = float(round(time.item(-1) / structure.period))
    if len(time) == 1:
        return single(step - last_step) if step > last_step + 1.0 else _ONE_STEP, step
    return np.fmax(np.diff(np.rint(time / structure.period), prepend=last_step), 1.0), step


def stated_stds(structure: Structure, extras: Sequence[Extra], values: Matrix) -> Matrix:
    """Rows × readings, with 0 where a reading states none or is excluded."""
    stds, places = np.zeros((len(values), len(structure.inputs))), {it: at for at, it in enumerate(structure.inputs)}
    for column, extra in enumerate(extras, len(places)):
        if extra.kind == "std" and not structure.spec.sensors[extra.name].exclude:
            stds[:, places[extra.name, extra.channel]] = np.fmax(values[:, column], 0.0)
    return stds


def stating_sensors(structure: Structure, stds: Matrix) -> frozenset[str]:
    return frozenset(structure.inputs[reading][0] for reading in np.flatnonzero(stds.any(axis=0)))


def to_stretch(structure: Structure, readings: Matrix, elapsed: Vector, last_controls: Vector) -> Stretch:
    """`readings` come with the extras' columns after them, and `last_controls` are those of the row before."""
    count, width = len(elapsed), len(structure.inputs)
    controls, restarts = (_NO_CONTROLS, _NO_RESTART) if count == 1 else (np.empty((count, 0)), np.zeros(count, bool))
    # A read-only array would be compiled for all over again.
    if readings.shape[1] > width or structure.excluded or not readings.flags.writeable:
        readings, controls = readings[:, :width].copy(), readings[:, width : width + len(structure.controls)].copy()
        readings[:, structure.excluded] = np.nan
        if structure.holds_controls:
            controls = held(last_controls, controls)
            return Stretch(readings, controls[1:], elapsed, restarts, controls[:-1])
        controls = np.nan_to_num(controls)
    return Stretch(readings, controls, elapsed, restarts)
