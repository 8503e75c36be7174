"""The guard with hindsight: its verdicts, revised by what came after them."""

import math

import numpy as np

from sensorfuse.arrays import Codes, Mask, Matrix
from sensorfuse.linear import guard
from sensorfuse.linear.blueprint import Blueprint
from sensorfuse.linear.filters.arrays import Stretch
from sensorfuse.linear.filters.bank import Bank
from sensorfuse.linear.peers import LOST_AFTER
from sensorfuse.linear.stated import variances_by_row
from sensorfuse.linear.whole.drifts import FEWEST_PEERS, find_drifts
from sensorfuse.linear.whole.passes import Smoothing, run_passes
from sensorfuse.sensors.faults import GATE
from sensorfuse.sensors.verdict import ORDINARY
from sensorfuse.status import DRIFTING, OK, ROW_DEGRADED, ROW_OK, STUCK
from sensorfuse.stopping import pieces

# A spike drags its neighbours' residuals along, so a round finds only one in each neighbourhood.
ROUNDS = 3
# A reading that makes up all but this share of its own estimate has nothing to be judged against.
LEAST_FREEDOM = 1e-9


def review(blueprint: Blueprint, bank: Bank, sent: Stretch) -> tuple[Stretch, Codes]:
    """The rows with faults blanked and jumps marked where they began, and the statuses that the guard found."""
    rows, status = _screen(blueprint, bank.copy(), sent)
    screened = np.isnan(rows.readings)
    stuck = _stuck_from_the_start(blueprint, sent.readings, rows.readings, status)
    sound = np.where(stuck, np.nan, sent.readings)
    if (drifting := _drifting(blueprint, bank, sent._replace(readings=sound))).any():
        # The guard may have followed the drift and blamed the others, so it judges again without it.
        sent = sent._replace(readings=np.where(drifting, np.nan, sent.readings))
        rows, status = _screen(blueprint, bank.copy(), sent)
        screened, sound[drifting] = np.isnan(rows.readings), np.nan
        stuck = _stuck_from_the_start(blueprint, sent.readings, rows.readings, status)
        status[1:][np.logical_or.reduceat(drifting, blueprint.structure.edges[:-1], axis=1).T] = DRIFTING
    rows.readings[stuck] = np.nan
    _date_jumps(sound, rows, _startling(bank, rows))
    if rows.restarts.any():
        _move_to_likeliest(bank, sound, rows)
    for attempt in range(ROUNDS + 1):
        scores = _scores(blueprint, bank, sound, rows)
        worst = _worst_unsupported(blueprint, np.where(np.isnan(rows.readings), 0.0, scores))
        if attempt == ROUNDS or not worst.any():
            break
        rows.readings[worst] = np.nan
    cleared = np.isnan(rows.readings) & (np.abs(scores) < ORDINARY) & _in_doubt(rows, sound)
    rows.readings[cleared] = sound[cleared]
    _regrade(status[0], screened, np.isnan(rows.readings) & ~np.isnan(sent.readings))
    return rows, status


def _regrade(status: Codes, screened: Mask, left_out: Mask) -> None:
    """A row is degraded if the guard's rejection stands, or if hindsight has added one."""
    status[(status == ROW_DEGRADED) & ~left_out.any(axis=1)] = ROW_OK
    status[(status == ROW_OK) & (left_out & ~screened).any(axis=1)] = ROW_DEGRADED


def _screen(blueprint: Blueprint, bank: Bank, sent: Stretch) -> tuple[Stretch, Codes]:
    rows = sent._replace(readings=sent.readings.copy(), restarts=sent.restarts.copy())
    memory, parts = guard.Memory.fresh(blueprint), []
    for start, stop in pieces(len(rows.elapsed), blueprint.piece_length):
        parts.append(np.zeros((1 + len(blueprint.structure.sensors), stop - start), np.int8))
        parts[-1][0] = ROW_OK
        guard.screen(blueprint, bank, memory, rows.cut(start, stop), parts[-1], math.inf)
    return rows, np.hstack(parts)


def _stuck_from_the_start(blueprint: Blueprint, sent: Matrix, kept: Matrix, status: Codes) -> Mask:
    """Every repeat in a run that was found stuck at some point. Their sensors' statuses are set to match.

    The reading that ends such a run, which the guard had to take for a glitch, is put back among the `kept`.
    """
    stuck = np.zeros(sent.shape, dtype=bool)
    for reading, sensor in enumerate(blueprint.structure.owner):
        came = np.flatnonzero(~np.isnan(sent[:, reading]))
        repeats = np.diff(sent[came, reading], prepend=np.nan) == 0
        runs = np.cumsum(~repeats)
        found = repeats & (status[1 + sensor, came] == STUCK) & np.isnan(kept[came, reading])
        stuck[came, reading] = repeats & np.isin(runs, runs[found])
        values, frozen = sent[came, reading], stuck[came, reading]
        thawed = came[1:-1][frozen[:-2] & ~frozen[1:-1] & (values[2:] != values[:-2])]
        kept[thawed, reading], status[1 + sensor, thawed] = sent[thawed, reading], OK
    for reading, sensor in enumerate(blueprint.structure.owner):
        status[1 + sensor, stuck[:, reading]] = STUCK
    return stuck


def _drifting(blueprint: Blueprint, bank: Bank, rows: Stretch) -> Mask:
    sensing, drifting, noises = bank.design.sensing, np.zeros(rows.readings.shape, dtype=bool), _noises(bank, rows)
    for first in np.unique(blueprint.peers):
        if len(members := np.flatnonzero(blueprint.peers == first)) >= FEWEST_PEERS:
            signal = sensing.observation[members, : bank.design.signal_states]
            slopes = signal[:, np.abs(signal[0]).argmax()]
            values = (rows.readings[:, members] - sensing.level[members]) / slopes
            drifting[:, members] = find_drifts(values, noises[:, members] / slopes**2)
    return drifting


def _startling(bank: Bank, rows: Stretch) -> Mask:
    """The readings that were used although they lie beyond the gate from their prediction."""
    return np.abs(run_passes(bank, rows, bank.design.sensing.observation).residuals.T) > GATE


def _date_jumps(sound: Matrix, rows: Stretch, startling: Mask) -> None:
    """Move each restart back to the first reading that told of it, and take in what was rejected since."""
    used, restarts = ~np.isnan(rows.readings), rows.restarts
    telling = startling | (~np.isnan(sound) & ~used)
    came = [np.flatnonzero(~np.isnan(column)) for column in sound.T]
    heard, waited, previous = np.flatnonzero(used.any(axis=1)), LOST_AFTER - 1, -1
    for row in np.flatnonzero(restarts).tolist():
        start = row
        for reading in np.flatnonzero(used[row]):
            place = int(np.searchsorted(came[reading], row))
            for earlier in came[reading][max(0, place - waited) : place][::-1].tolist():
                if earlier <= previous or not telling[earlier, reading]:
                    break
                start, rows.readings[earlier, reading] = min(start, earlier), sound[earlier, reading]
        # A level that a single row at the very start stood for was a spike, which nothing could yet contradict.
        restarts[row], previous = False, row
        restarts[start] = np.searchsorted(heard, start) > 1


def _move_to_likeliest(bank: Bank, sound: Matrix, rows: Stretch) -> None:
    """Move each jump back over the rows that fit its new level better. A noisy sensor can see one and stay within
    the gate. Misfits count up to the gate, so that a spike has no more say than a sound reading."""
    sensing, heard = bank.design.sensing, np.flatnonzero(~np.isnan(sound).all(axis=1))
    expected, noise = run_passes(bank, rows, sensing.observation).means.T + sensing.level, _noises(bank, rows)
    previous = 0
    for row in np.flatnonzero(rows.restarts).tolist():
        place = int(np.searchsorted(heard, row))
        earlier = heard[max(0, place - LOST_AFTER) : place][::-1]
        earlier, previous = earlier[earlier > previous], row
        errors, size = sound[earlier] - expected[earlier], expected[row] - expected[row - 1]
        old, new = (np.minimum(error**2 / noise[earlier], GATE**2) for error in (errors, errors - size))
        gains = np.cumsum(np.nansum(old - new, axis=1))
        if gains.max(initial=0) > 0:
            rows.restarts[row], rows.restarts[earlier[gains.argmax()]] = False, True


def blur_unseen_jumps(blueprint: Blueprint, rows: Stretch, found: Smoothing) -> None:
    """A jump between two readings may have come at any step. The rows there get the mixture of both levels."""
    used, steps = ~np.isnan(rows.readings), np.cumsum(rows.elapsed)
    heard = {first: np.flatnonzero(used[:, blueprint.peers == first].any(axis=1)) for first in set(blueprint.peers)}
    means, variances = (part[: len(blueprint.structure.names)] for part in (found.means, found.variances))
    for row in np.flatnonzero(rows.restarts):
        before = [heard[first][: np.searchsorted(heard[first], row)][-1:] for first in blueprint.peers[used[row]]]
        last = min(np.concatenate([[row - 1], *before]))
        between = slice(last + 1, row)
        chance = (steps[between] - steps[last]) / (steps[row] - steps[last])
        size = (means[:, row] - means[:, row - 1])[:, None]
        means[:, between] += chance * size
        variances[:, between] += chance * (1 - chance) * size**2
        if len(found.covariances):
            found.covariances[:, :, between] += chance * (1 - chance) * size * size[:, None]


def _noises(bank: Bank, rows: Stretch) -> Matrix:
    """Each reading's variance in each row."""
    sensing = bank.design.sensing
    if len(rows.stds):
        return variances_by_row(sensing.stated, rows.stds)
    return np.broadcast_to(np.diag(sensing.noise), rows.readings.shape)


def _scores(blueprint: Blueprint, bank: Bank, sound: Matrix, rows: Stretch) -> Matrix:
    """Each reading's distance from what all the others imply, in standard deviations; NaN if they imply nothing."""
    sensing = bank.design.sensing
    found, noise = run_passes(bank, rows, sensing.observation), _noises(bank, rows)
    errors, used = sound - sensing.level - found.means.T, ~np.isnan(rows.readings)
    variances = noise + np.where(used, -1, 1) * found.variances.T
    unaided = np.where(used, errors * noise / variances, errors)
    scores = np.where(np.abs(unaided) > blueprint.tolerance, errors / np.sqrt(variances), 0.0)
    return np.where(variances > LEAST_FREEDOM * noise, scores, np.nan)


def _worst_unsupported(blueprint: Blueprint, scores: Matrix) -> Mask:
    """The readings beyond the gate that no peer errs along with, and that no neighbour outdoes."""
    sizes = np.nan_to_num(np.abs(scores))
    worst: Mask = (sizes > GATE) & (sizes == sizes.max(axis=1, keepdims=True))
    for row, reading in np.argwhere(worst):
        peers = scores[row, blueprint.peers == blueprint.peers[reading]] * np.sign(scores[row, reading])
        worst[row, reading] = np.count_nonzero(peers > ORDINARY) == 1
    judged = np.flatnonzero(sizes.any(axis=1))
    peaks = np.pad(sizes[judged].max(axis=1), 1)
    worst[judged[(peaks[1:-1] < peaks[:-2]) | (peaks[1:-1] < peaks[2:])]] = False
    return worst


def _in_doubt(rows: Stretch, sound: Matrix) -> Mask:
    """Readings whose sensor was believed just before or after. A long fault's odd plausible reading stays out."""
    doubt = np.zeros(sound.shape, dtype=bool)
    for reading, column in enumerate(sound.T):
        came = np.flatnonzero(~np.isnan(column))
        used = np.pad(~np.isnan(rows.readings[came, reading]), 1)
        doubt[came, reading] = used[:-2] | used[2:]
    return doubt
