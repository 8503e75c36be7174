"""Rows as the filters take them: the steps between them counted, and the missing controls filled in."""

from collections.abc import Sequence

import numpy as np

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.engine import Extra, Rows, held
from sensorfuse.linear.filters.arrays import Stretch
from sensorfuse.linear.models.structure import Structure


def step_number(structure: Structure, time: float) -> float:
    return float(round(float(time) / (structure.spec.period or 1.0)))


def _plain_steps(count: int) -> tuple[Matrix, Vector, Mask]:
    return np.empty((count, 0)), np.ones(count), np.zeros(count, dtype=bool)


_ONE_STEP = _plain_steps(1)  # shared by all calls with a single row; whoever marks restarts makes a copy


def stated_stds(structure: Structure, extras: Sequence[Extra], values: Matrix) -> Matrix:
    """Rows × readings, with 0 where a reading states none or is excluded."""
    stds, places = np.zeros((len(values), len(structure.inputs))), {it: at for at, it in enumerate(structure.inputs)}
    for column, extra in enumerate(extras, len(places)):
        if extra.kind == "std" and not structure.spec.sensors[extra.name].exclude:
            stds[:, places[extra.name, extra.channel]] = np.fmax(values[:, column], 0.0)
    return stds


def stating_sensors(structure: Structure, stds: Matrix) -> frozenset[str]:
    return frozenset(structure.inputs[reading][0] for reading in np.flatnonzero(stds.any(axis=0)))


def to_stretch(structure: Structure, rows: Rows, timed: bool, last_step: float, last_controls: Vector) -> Stretch:
    """`last_step` and `last_controls` are those of the row before; the step is NaN if there was none."""
    count, width = len(rows.time), len(structure.inputs)
    readings, (controls, elapsed, restarts) = rows.values, _ONE_STEP if count == 1 else _plain_steps(count)
    if timed and (count > 1 or step_number(structure, rows.time[0]) > last_step + 1):
        elapsed = np.fmax(np.diff(np.rint(rows.time / (structure.spec.period or 1.0)), prepend=last_step), 1.0)
    # A read-only array would be compiled for all over again.
    if readings.shape[1] > width or structure.excluded or not readings.flags.writeable:
        readings, controls = readings[:, :width].copy(), readings[:, width : width + len(structure.controls)].copy()
        readings[:, structure.excluded] = np.nan
        if structure.holds_controls:
            controls = held(last_controls, controls)
            return Stretch(readings, controls[1:], elapsed, restarts, controls[:-1])
        controls = np.nan_to_num(controls)
    return Stretch(readings, controls, elapsed, restarts)
