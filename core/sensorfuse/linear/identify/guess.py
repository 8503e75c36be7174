"""Rough values of the unknowns, in the data's own units, for a search to start from."""

from math import comb
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.linear.algebra import least_squares, nonzero, powers, spectral_radius
from sensorfuse.linear.filters.arrays import Stretch
from sensorfuse.linear.models.checks import with_room_for_correlation
from sensorfuse.linear.models.parameters import POLYNOMIALS, STD_FACTORS, Parameters
from sensorfuse.linear.models.polynomials import root_radius, with_radius
from sensorfuse.linear.models.structure import Structure


class Guess(NamedTuple):
    vector: Vector
    units: Vector  # a size that is ordinary for each unknown
    pivots: Vector  # by reading: the level of the quantity that it sees


def first_guess(structure: Structure, rows: Stretch) -> Guess:
    unknowns = structure.unknowns
    values = {name: array.copy() for name, array in unknowns.fill(np.zeros(len(unknowns))).items()}
    values["gain"][unknowns.blocks["gain"].free] = 1.0
    if structure.stating:
        _set(structure, values, STD_FACTORS, np.ones(1))
    pivots = _calibrate(structure, rows.readings, values)
    levelled = (rows.readings - values["offset"]) / np.where(values["gain"] == 0, 1, values["gain"])
    rough = _with_fallback(np.array([_roughness(column) for column in rows.readings.T]), rows.readings)
    spread = np.sqrt(_with_fallback(average((rows.readings - average(rows.readings)) ** 2), rows.readings))
    noise = np.minimum(rough, _scatter(structure, levelled) * values["gain"] ** 2) / 2
    _set(structure, values, "sensor_noise", np.diag(np.where(noise > 0, noise, rough / 2)))
    units = {name: np.ones(array.shape) for name, array in values.items()}
    units |= {"offset": spread, "gain": nonzero(np.abs(values["gain"]))}
    by_channel = _by_channel(structure, spread[None])[0]
    for name in POLYNOMIALS:
        if name in units:
            units[name] = units[name] * by_channel[:, None] / by_channel
    _set(structure, values, "disturbance_noise", np.diag(_by_channel(structure, rough[None])[0] / 10))
    _guess_polynomial(structure, values, "disturbance_ar", _first_lag(values["disturbance_ar"], -0.3))
    if structure.is_arma:
        units["mean"] = by_channel
        _guess_arma(structure, _by_channel(structure, levelled), values)
    else:
        units |= _guess_state_space(structure, rows, values, spread, rough)
    vector = with_room_for_correlation(structure, unknowns.extract(values))
    return Guess(vector, np.where(unknowns.variances, vector, unknowns.extract(units)), pivots)


def average(values: Matrix, axis: int = 0) -> Vector:
    """The mean of what is present; NaN where nothing is."""
    present = ~np.isnan(values)
    return np.asarray(np.where(present, values, 0).sum(axis=axis) / present.sum(axis=axis))


def _set(structure: Structure, values: Parameters, name: str, guess: Matrix) -> None:
    values[name] = np.where(structure.unknowns.blocks[name].free, guess, values[name])


def _by_channel(structure: Structure, readings: Matrix) -> Matrix:
    columns = [average(readings[:, seen], axis=1) for seen in structure.spread.T.astype(bool)]
    return np.stack(columns, axis=1)


def _with_fallback(variances: Vector, readings: Matrix) -> Vector:
    """Readings that are absent or constant borrow the others' variance, or else the rounding of their level."""
    good = variances > 0
    level = np.abs(np.nan_to_num(readings)).max(initial=0)
    return np.where(good, variances, np.median(variances[good]) if good.any() else (1e-9 * level) ** 2 or 1.0)


def _roughness(column: Vector) -> float:
    """The least variance that white noise would need to explain the differences of some order."""
    values = column[~np.isnan(column)]
    if len(values) < 8:
        return 0.0
    return min(float(np.diff(values, order).var()) / comb(2 * order, order) for order in range(4))


def _scatter(structure: Structure, levelled: Matrix) -> Vector:
    """Each reading's mean squared difference from the others of the same quantity."""
    alike, scatter = structure.alike(), np.full(levelled.shape[1], np.inf)
    for first in np.unique(alike):
        group = levelled[:, alike == first]
        count = (~np.isnan(group)).sum(axis=1, keepdims=True)
        scatter[alike == first] = average(((group - average(group, 1)[:, None]) * count / (count - 1)) ** 2)
    return np.where(scatter > 0, scatter, np.inf)


def _calibrate(structure: Structure, readings: Matrix, values: Parameters) -> Vector:
    """Match offsets and gains to the readings for which both are known. Returns the levels."""
    gain, offset, alike = values["gain"], values["offset"], structure.alike()
    free_gain, free_offset = (structure.unknowns.blocks[name].free for name in ("gain", "offset"))
    heard, pivots = ~np.isnan(readings).all(axis=0), np.zeros(len(gain))
    for reading in np.flatnonzero(heard & (free_gain | free_offset)):
        anchors = (alike == alike[reading]) & heard & ~free_gain & ~free_offset & (gain != 0)
        own = readings[:, reading]
        if anchors.any():
            truth = average((readings[:, anchors] - offset[anchors]) / gain[anchors], axis=1)
        elif _centre_is_known(structure):
            truth = np.full(len(own), values["mean"][structure.channel_of[reading]] if structure.is_arma else 0.0)
        else:
            truth = average(readings[:, (alike == alike[reading]) & heard], axis=1)
        both = ~np.isnan(own + truth)
        own, truth = (own[both], truth[both]) if both.sum() >= 8 else (own[~np.isnan(own)], truth[~np.isnan(truth)])
        if free_gain[reading] and both.sum() >= 8 and abs(agreement := np.corrcoef(own, truth)[0, 1]) > 0.5:
            gain[reading] = np.sign(agreement) * own.std() / truth.std()
        pivots[reading] = truth.mean()
        if free_offset[reading]:
            offset[reading] = own.mean() - gain[reading] * truth.mean()
    return pivots


def _centre_is_known(structure: Structure) -> bool:
    if structure.is_arma:
        return not structure.unknowns.learns("mean")
    return spectral_radius(structure.unknowns.blocks["transition"].known) < 1


def _first_lag(like: Matrix, value: float) -> Matrix:
    coefficients = np.zeros(like.shape)
    coefficients[:1] = value * np.eye(like.shape[-1])
    return coefficients


def _guess_polynomial(structure: Structure, values: Parameters, name: str, guess: Matrix) -> None:
    known = structure.unknowns.blocks[name].known
    _set(structure, values, name, guess)
    if structure.unknowns.learns(name) and root_radius(values[name]) > max(0.9995, root_radius(known)):
        values[name] = known


def _guess_arma(structure: Structure, series: Matrix, values: Parameters) -> None:
    """A least-squares autoregression on the sensors' average."""
    centre = average(series)
    _set(structure, values, "mean", np.nan_to_num(centre))
    order, size, _ = values["ar"].shape
    series = series - values["mean"]
    lagged = np.hstack([series[order - lag : max(len(series) - lag, 0)] for lag in range(order + 1)])
    lagged = lagged[~np.isnan(lagged).any(axis=1)]
    now, past = lagged[:, :size], lagged[:, size:]
    enough = len(lagged) >= 2 * order * size + 4
    if structure.unknowns.learns("ar"):
        guess = _first_lag(values["ar"], -0.5)
        if enough:
            guess = with_radius(-least_squares(past, now)[0].reshape(order, size, size).swapaxes(1, 2), 0.999)
        _guess_polynomial(structure, values, "ar", guess)
    residuals = now + past @ values["ar"].swapaxes(1, 2).reshape(-1, size) if enough else series - average(series)
    _set(structure, values, "noise", np.diag(0.7 * _with_fallback(average(residuals**2), series + centre)))


def _guess_state_space(
    structure: Structure, rows: Stretch, values: Parameters, spread: Vector, rough: Vector
) -> Parameters:
    """Give each null an ordinary size for its place. Returns those sizes."""
    states, shocks = _sizes(values, spread)
    units = {
        "transition": states[:, None] / states,
        "noise_gain": states[:, None] / shocks,
        "observation": spread[:, None] / states,
        "control": states[:, None] / nonzero(np.abs(rows.controls).max(axis=0, initial=0)),
    }
    for name in "noise_gain", "observation":  # unequal values, since equal ones can hide a state
        _set(
            structure,
            values,
            name,
            units[name] / (1.5 + 0.1 * np.arange(units[name].size).reshape(units[name].shape) % 1),
        )
    units["shared_observation"] = _tied(structure, units["observation"])
    values["shared_observation"] = np.where(
        structure.unknowns.blocks["shared_observation"].free, _tied(structure, values["observation"]), 0
    )
    known = values["transition"]
    for shrink in 1.0, 0.3, 0.1, 0.0:
        guess = shrink * (0.05 * units["transition"] + np.diag(0.7 - 0.3 * np.arange(len(states)) / len(states)))
        _set(structure, values, "transition", guess)
        if spectral_radius(values["transition"]) <= max(1, spectral_radius(known)):
            break
    response = powers(values["observation"], values["transition"], len(states)) @ values["noise_gain"]
    _set(structure, values, "noise", np.diag(_least_ratio(rough, (response**2).sum(axis=0), shocks**2) / 2))
    return units


def _sizes(values: Parameters, spread: Vector) -> tuple[Vector, Vector]:
    """How large each state and each process noise is, as far as known entries link it to the readings."""
    transition, shock_gain, deviations = values["transition"], values["noise_gain"], np.sqrt(np.diag(values["noise"]))
    states = _least_ratio(spread, values["observation"], np.zeros(len(transition)))
    for _ in range(len(states) + 1):
        known = states > 0
        shocks = np.where(deviations > 0, deviations, _least_ratio(states, shock_gain * known[:, None], deviations))
        driven = np.sqrt(shock_gain**2 @ shocks**2 + transition**2 @ states**2)
        states = np.where(known, states, _least_ratio(states, transition * known[:, None], driven))
    states = np.where(states > 0, states, np.median(spread))
    return states, np.where(deviations > 0, deviations, _least_ratio(states, shock_gain, np.ones(len(deviations))))


def _tied(structure: Structure, by_reading: Matrix) -> Matrix:
    """The model's own `observation`, from the sensors' copies of it."""
    blocks = structure.unknowns.blocks
    vector = np.zeros(len(structure.unknowns) + 1)
    vector[blocks["observation"].slots] = by_reading
    return vector[blocks["shared_observation"].slots]


def _least_ratio(sizes: Vector, factors: Matrix, otherwise: Vector) -> Vector:
    """For each column, the largest value that times the factors exceeds none of the sizes."""
    seen: Mask = factors != 0
    ratios = np.where(seen, sizes[:, None] / nonzero(np.abs(factors)), np.inf).min(axis=0)
    return np.where(seen.any(axis=0), ratios, otherwise)
