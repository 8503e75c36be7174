"""From a recording's rows to its result: fit, review and fit again if the guard is on, then smooth."""

import math
from collections.abc import Sequence

import numpy as np

from sensorfuse.arrays import Codes, Matrix
from sensorfuse.engine import Extra, Hindsight, Output, Rows
from sensorfuse.errors import BatchError
from sensorfuse.linear import presence
from sensorfuse.linear.blueprint import Blueprint
from sensorfuse.linear.filters.arrays import Stretch
from sensorfuse.linear.filters.bank import Bank
from sensorfuse.linear.identify.fit import Fit
from sensorfuse.linear.learned import describe
from sensorfuse.linear.learning import is_usable
from sensorfuse.linear.presence import Presence
from sensorfuse.linear.spikes import without_spikes
from sensorfuse.linear.steps import count_steps, stated_stds, stating_sensors, to_stretch
from sensorfuse.linear.whole.passes import Smoothing, run_passes
from sensorfuse.linear.whole.review import blur_unseen_jumps, review
from sensorfuse.records import blank
from sensorfuse.spec import Outputs, Spec
from sensorfuse.status import ROW_DEGRADED, ROW_OK
from sensorfuse.stopping import pieces

# Faults inflate the first fit's noises, so the first review finds only the gross ones. The second finds the rest.
REVIEWS = 2
CACHED_ROWS = 2000  # the filter's outputs for these stay in the processor's cache; a power of two would crowd it
# One optimal smoother on all readings, under one model for all rows, leaves these nothing to choose.
LIVE_SETTINGS = ("fusion", "filter", "memory", "dead_band")


def smooth_recording(spec: Spec, extras: Sequence[Extra], rows: Rows, timed: bool) -> Hindsight:
    with np.errstate(all="ignore"):
        defaults = {name: Spec.model_fields[name].default for name in LIVE_SETTINGS}
        outputs = Outputs(input_noise=0, covariance=spec.outputs.covariance)
        blueprint = Blueprint(spec.model_copy(update=defaults | {"outputs": outputs}))
        elapsed, _ = count_steps(blueprint.structure, rows.time, timed, math.nan)
        sent = to_stretch(blueprint.structure, rows.values, elapsed, np.zeros(len(blueprint.structure.controls)))
        stds = stated_stds(blueprint.structure, extras, rows.values)
        if stating := stating_sensors(blueprint.structure, stds):
            blueprint, sent = blueprint.with_stating(stating), sent._replace(stds=stds)
        allowed = blueprint.in_range(sent.readings)
        fit, used, status = _fit_and_review(blueprint, sent._replace(readings=allowed))
        timeouts = blueprint.timeouts if timed else blueprint.no_timeouts
        sensors, heard = blank(Presence, len(spec.sensors)), np.asarray(~np.isnan(used.readings).all(axis=0))
        presence.report(
            sensors, blueprint.structure.edges, timeouts, sent.readings, allowed, used.readings, used.elapsed, status
        )
        bank, names = blueprint.banks(fit)["fused"], len(blueprint.structure.names)
        found = run_passes(bank, used, bank.design.targets.selection, names if outputs.covariance else 0)
        status[0, (status[0] == ROW_OK) & np.isnan(found.means[:names]).any(axis=0)] = ROW_DEGRADED
        if spec.guard:
            blur_unseen_jumps(blueprint, used, found)
        table = _table(blueprint, bank, used, found)
        learned = describe(blueprint, fit, heard, None, len(used.elapsed))
    del learned["outputs"]
    return Hindsight(blueprint.outputs, Output(table, status), learned, found.log_likelihood, found.residuals)


def _fit_and_review(blueprint: Blueprint, rows: Stretch) -> tuple[Fit, Stretch, Codes]:
    if not blueprint.spec.guard:
        status = np.zeros((1 + len(blueprint.structure.sensors), len(rows.elapsed)), np.int8)
        status[0] = ROW_OK
        return _fit(blueprint, rows), rows, status
    fit = _fit(blueprint, rows._replace(readings=without_spikes(rows.readings, blueprint.peers)))
    for _ in range(REVIEWS if blueprint.identifier else 1):
        used, status = review(blueprint, blueprint.banks(fit)["guard"], rows)
        fit = _fit(blueprint, used)
    return fit, used, status


def _fit(blueprint: Blueprint, rows: Stretch) -> Fit:
    if blueprint.identifier is None:
        return Fit(blueprint.structure.unknowns.fill(np.zeros(0)), {})
    try:
        if is_usable(fit := blueprint.identifier.fit_all(rows)):
            return fit
    except np.linalg.LinAlgError:  # readings so wild that the sums overflowed
        pass
    raise BatchError(
        f"readings: no model could be fitted to these {len(rows.elapsed)} rows, which are too few, too sparse or too "
        f"wild for {len(blueprint.structure.unknowns)} unknowns; send a longer recording, or give the parameters"
    )


def _table(blueprint: Blueprint, bank: Bank, rows: Stretch, found: Smoothing) -> Matrix:
    """The filter gives the weights, and the smoother all else."""
    table, structure = np.empty((len(blueprint.outputs), len(rows.elapsed))), blueprint.structure
    for start, stop in pieces(len(rows.elapsed), min(blueprint.piece_length, CACHED_ROWS)):
        part = np.empty((len(table), stop - start))
        bank.run(rows.cut(start, stop), np.zeros((1 + len(structure.sensors), stop - start), np.int8), part)
        table[blueprint.weight_lines, start:stop] = part[blueprint.weight_lines]
    means, layout = bank.design.targets.mean, bank.design.layout
    table[layout.estimate_lines] = found.means + means[:, None]
    table[layout.constant_lines[: len(means)]] = np.sqrt(found.variances)
    table[len(table) - len(found.covariances) ** 2 :] = found.covariances.reshape(-1, len(rows.elapsed))
    return table
