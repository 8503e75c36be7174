"""Refusing, when the spec is read, what no amount of data could make work."""

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.errors import SpecError
from sensorfuse.linear.algebra import (
    RANK_TOLERANCE,
    balanced,
    is_semidefinite,
    nonzero,
    powers,
    pseudo_inverse,
    spectral_radius,
)
from sensorfuse.linear.models.parameters import NOISES, POLYNOMIALS, STD_FACTORS, Parameters
from sensorfuse.linear.models.polynomials import independent_rows, with_radius
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import System, build_system
from sensorfuse.stopping import stop_if_wanted

PROBES = 8


def check_model(structure: Structure) -> None:
    vector = generic_point(structure)
    parameters = structure.unknowns.fill(vector)
    check_noises(parameters)
    _check_detectable(structure, build_system(structure, parameters))
    if fields := confounded(structure):
        listed = ", ".join(fields[:6]) + (f" and {len(fields) - 6} more" if len(fields) > 6 else "")
        raise SpecError(
            f"{listed}: the readings cannot tell these unknowns apart, as different values of them give the same "
            "data; give one of them, or add a sensor (a `reference` settles offsets and gains)"
        )


def check_noises(parameters: Parameters) -> None:
    if not noises_fit(parameters):
        raise SpecError(
            "correlation.process: with the process and sensor noises it makes a joint covariance that is not "
            "positive semidefinite; reduce it, or raise those noises"
        )


def noises_fit(parameters: Parameters) -> bool:
    """Whether E[wvᵀ] is possible beside the variances of w and v."""
    cross = parameters["cross_covariance"]
    if not cross.any():
        return True
    return is_semidefinite(np.block([[parameters["noise"], cross], [cross.T, parameters["sensor_noise"]]]))


def with_room_for_correlation(structure: Structure, vector: Vector) -> Vector:
    """The unknowns, with the variances raised as far as a known E[wvᵀ] needs."""
    for _ in range(400):
        if not structure.unknowns.variances.any() or noises_fit(structure.unknowns.fill(vector / 1.5)):
            break
        vector = np.where(structure.unknowns.variances, 2 * vector, vector)
    return vector


def generic_point(structure: Structure) -> Vector:
    """Values of the unknowns with nothing special about them: what fails here fails almost everywhere."""
    unknowns, random = structure.unknowns, np.random.default_rng(0)
    known = np.concatenate([np.diag(unknowns.blocks[name].known) for name in NOISES])
    size = float(np.median(known[known > 0])) if known.any() else 1.0
    vector = random.uniform(0.3, 0.8, len(unknowns)) * random.choice([-1, 1], len(unknowns))
    vector[unknowns.within(*NOISES)] *= size / (1 + len(unknowns))
    vector[unknowns.variances] = size * random.uniform(1, 2, len(unknowns))[unknowns.variances]
    parameters = unknowns.fill(vector)
    for name in POLYNOMIALS:
        if unknowns.learns(name):
            parameters[name] = with_radius(parameters[name], random.uniform(0.8, 0.9))
    return with_room_for_correlation(structure, unknowns.extract(parameters))


def _check_detectable(structure: Structure, system: System) -> None:
    transition, states = system.transition, len(system.transition)
    rows = powers(system.observation, transition, states)
    if not np.isfinite(rows**2).all():
        raise SpecError("model: its powers overflow; rescale the states, or use a shorter step")
    found = independent_rows(system.observation, transition)
    if len(found) == states or spectral_radius(transition) < 1 - RANK_TOLERANCE:
        return
    rows, scale = balanced(rows)
    hidden = np.linalg.svd([np.zeros(states), *(rows[place] for place in found)])[2][len(found) :].T
    values, vectors = np.linalg.eig(hidden.T @ (scale[:, None] * transition / scale) @ hidden)
    lasting = np.abs(hidden @ vectors[:, np.abs(values) >= 1 - RANK_TOLERANCE]).max(axis=1, initial=0) > 1e-6
    if lasting.any():
        names = [name for name, lost in zip(structure.names, lasting, strict=False) if lost] or ["the disturbance"]
        raise SpecError(
            f"model: is not detectable: no reading reveals an error in {', '.join(names)}, and it never dies away; "
            "add a sensor that sees it, or take it out of the model"
        )


def confounded(structure: Structure) -> list[str]:
    """The fields whose unknowns can move together without changing the readings' mean, spectrum or response."""
    unknowns = structure.unknowns
    if not len(unknowns):
        return []
    if _interchangeable(structure):
        return ["model.ar", "disturbance.ar"]
    jacobian = _jacobian(structure, generic_point(structure))
    padded = np.vstack([jacobian / nonzero(np.linalg.norm(jacobian, axis=0)), np.zeros((len(unknowns),) * 2)])
    _, sizes, directions = np.linalg.svd(padded, full_matrices=False)
    loose = np.abs(directions[sizes < RANK_TOLERANCE]).max(axis=0, initial=0) > 1e-4
    loose &= ~unknowns.within(STD_FACTORS)  # they show only in the rows that state a std, and have a prior
    return list(dict.fromkeys(label for label, free in zip(unknowns.labels, loose, strict=True) if free))


def _interchangeable(structure: Structure) -> bool:
    """A signal and a disturbance of the same form could be swapped, which no derivative shows."""
    blocks = structure.unknowns.blocks
    if not structure.is_arma or not structure.unknowns.learns("ar") or (blocks["gain"].known != 1).any():
        return False
    pairs = [(blocks[name], blocks[f"disturbance_{name}"]) for name in ("ar", "ma", "noise")]
    return all(np.array_equal(one.free, other.free) and np.array_equal(one.known, other.known) for one, other in pairs)


def _jacobian(structure: Structure, vector: Vector) -> Matrix:
    """Derivatives of all that the readings reveal, one column for each unknown."""
    unknowns, random = structure.unknowns, np.random.default_rng(1)
    system = build_system(structure, unknowns.fill(vector))
    # The system is linear in each unknown taken alone (but for E[wvᵀ]), so wide differences are exact.
    steps = np.diag(np.abs(vector) * (1e-5 if unknowns.blocks["cross_covariance"].known.any() else 0.5))
    above, below = (build_system(structure, unknowns.fill(vector + sign * steps)) for sign in (1, -1))
    slope = System._make(map(np.subtract, above, below))  # type: ignore[arg-type]
    lines = [_level_lines(system, np.broadcast_to(slope.level, (len(vector), len(system.level))))]
    count = max(2 * len(system.transition) + 2, len(vector) // PROBES)
    for angle in (np.arange(count) + 0.37) * np.pi / count:
        stop_if_wanted()
        probes = random.normal(size=(len(system.level), min(len(system.level), PROBES)))
        for change in _changes_at(system, slope, np.exp(1j * angle), probes):
            flat = np.broadcast_to(change, (len(vector), *change.shape[-2:])).reshape(len(vector), -1).T
            lines += [flat.real, flat.imag]
        lines = [np.asarray(np.linalg.qr(np.vstack(lines), mode="r"))]
    return lines[0]


def _level_lines(system: System, slopes: Matrix) -> Matrix:
    """A level is invisible as far as a state that stays put could stand in for it."""
    drift = system.transition - np.eye(len(system.transition))
    scale = nonzero(np.abs(drift).max(axis=0))
    _, sizes, directions = np.linalg.svd(drift / scale)
    hidden = system.observation @ (directions[sizes < RANK_TOLERANCE] / scale).T
    lines = slopes.T
    if hidden.size:
        lines = lines - hidden @ pseudo_inverse(hidden.T @ hidden) @ hidden.T @ lines
    lines = np.where(np.abs(lines) > RANK_TOLERANCE * np.abs(slopes).max(axis=1), lines, 0)
    return np.asarray(lines / nonzero(np.abs(lines).max(axis=1, keepdims=True)))


def _changes_at(system: System, slope: System, point: complex, probes: Matrix) -> tuple[Matrix, Matrix]:
    """At one frequency, the changes in the spectrum GQG* + R and in the response to the controls."""
    resolvent = np.linalg.inv(point * np.eye(len(system.transition)) - system.transition)
    seen = system.observation @ resolvent

    def change(gain: Matrix, gain_slope: Matrix) -> Matrix:
        return np.asarray((slope.observation + seen @ slope.transition) @ (resolvent @ gain) + seen @ gain_slope)

    response, moved = seen @ system.shock_gain, change(system.shock_gain, slope.shock_gain)
    size = nonzero(np.sqrt(np.abs(np.sum(response @ system.shock_noise * response.conj(), 1) + np.diag(system.noise))))
    probes = probes / size[:, None]
    back = response.conj().T @ probes
    spectrum = (moved @ system.shock_noise + response @ slope.shock_noise) @ back + slope.noise @ probes
    spectrum = spectrum + response @ system.shock_noise @ (moved.conj().swapaxes(-1, -2) @ probes)
    driven = nonzero(np.abs(seen @ system.control).max(axis=0, initial=0))
    return spectrum / size[:, None], change(system.control, slope.control) / driven
