"""All that follows from the spec alone, shared by the copies of an engine."""

import numpy as np

from sensorfuse.arrays import Indices, Matrix
from sensorfuse.errors import BatchError, SpecError
from sensorfuse.linear.cost import check_learning_cost, row_operations
from sensorfuse.linear.filters.arrays import MATRIX, MEASUREMENT, RULES, SCALAR
from sensorfuse.linear.filters.bank import Bank, Role
from sensorfuse.linear.filters.targets import output_paths, past_states
from sensorfuse.linear.identify.fit import Fit
from sensorfuse.linear.learning import choose_identifier, dead_band
from sensorfuse.linear.models.checks import check_model, generic_point
from sensorfuse.linear.models.structure import Structure
from sensorfuse.linear.models.system import build_system
from sensorfuse.spec import Channel, Outputs, Spec
from sensorfuse.status import OK, ROW_OK
from sensorfuse.stopping import piece_length

MOST_JOINT_STATES = 1024  # their covariance is copied with the engine
FARTHEST_PREDICTION = 10**6


class Blueprint:
    def __init__(self, spec: Spec, stating: frozenset[str] = frozenset()) -> None:
        self.spec = spec
        self.structure = structure = Structure(spec, stating=stating)
        self._last_wider: Blueprint | None = None
        self.piece_length = piece_length(_checked_operations(structure))
        check_model(structure)
        self.identifier = choose_identifier(structure)
        self.dead_band = (spec.dead_band or dead_band(self.identifier, spec.memory)) if self.identifier else 0
        self.outputs = output_paths(structure)
        self.roles = self._roles()
        channels = [spec.channels.get(channel) or Channel() for _, channel in structure.inputs]
        self.ranges = None
        if any(channel.range for channel in channels):
            self.ranges = np.array([channel.range or (-np.inf, np.inf) for channel in channels]).T
        self.tolerance = np.array([channel.tolerance or 0.0 for channel in channels])
        self.peers = structure.alike()
        self.grouped = np.argsort(self.peers, kind="stable")
        self.group_edges = np.cumsum([0, *np.unique(self.peers, return_counts=True)[1]], dtype=np.intp)
        self.timeouts = np.array([sensor.timeout or 0.0 for sensor in spec.sensors.values()]) / structure.period
        self.no_timeouts = np.zeros(len(structure.sensors))
        self.all_well = np.array([[ROW_OK], *[[OK]] * len(structure.sensors)], np.int8)  # the statuses of one row
        readings = np.eye(len(structure.inputs), dtype=bool)
        # A reading whose noise or calibration is unknown waits for a fit that has seen it.
        self.needs_fit = np.array(
            [self.identifier is not None and structure.unknowns_of(one).any() for one in readings]
        )
        self.weight_lines = self._lines("weights", "prediction.weights")
        self.estimate_lines = np.setdiff1d(np.arange(len(self.outputs)), self.weight_lines)
        delays = {"smoothed": spec.outputs.smooth, "input_noise": spec.outputs.input_noise}
        self.delays = [(self._lines(name), steps) for name, steps in delays.items() if steps]
        self.longest_delay = max((steps for _, steps in self.delays), default=0)
        self.local_lines = self._lines("local").reshape(len(structure.sensors), -1)

    def with_stating(self, sensors: frozenset[str]) -> "Blueprint":
        """The blueprint once these sensors too state a std; or `BatchError`. Every checkpoint asks for the same one."""
        stating = self.structure.stating | sensors
        if stating == self.structure.stating:
            return self
        if not self._last_wider or self._last_wider.structure.stating != stating:
            _check_takes_stds(self.structure, stating)
            try:
                with np.errstate(all="ignore"):
                    check_learning_cost(self.spec, stating)
                    self._last_wider = Blueprint(self.spec, stating)
            except SpecError as error:
                raise BatchError(f"std: give each sensor's `std_scale`, as it is too much to learn ({error})") from None
        return self._last_wider

    def banks(self, fit: Fit) -> dict[str, Bank]:
        """Filters for the fit's parameters that have seen no reading."""
        if fit.parameters is None:
            return {}
        identified = self.identifier.innovation_models(fit) if self.identifier and self.spec.filter == "wiener" else ()
        return {name: Bank.build(self.structure, role, fit.parameters, identified) for name, role in self.roles.items()}

    def in_range(self, readings: Matrix) -> Matrix:
        if self.ranges is None:
            return readings
        return np.where((readings < self.ranges[0]) | (readings > self.ranges[1]), np.nan, readings)

    def _roles(self) -> dict[str, Role]:
        structure, rule = self.structure, RULES.index(self.spec.fusion)
        lines = {path: line for line, path in enumerate(self.outputs)}
        local = {path: line for path, line in lines.items() if path[0] == "local"}
        if rule >= MATRIX or not local:
            roles = {"fused": Role.of(structure, rule, self.spec.outputs, lines)}
        else:
            fused = {path: line for path, line in lines.items() if path not in local}
            roles = {
                "fused": Role.of(structure, rule, self.spec.outputs, fused),
                "local": Role.of(structure, SCALAR, Outputs(), local),
            }
        if self.spec.guard:
            roles["guard"] = Role.of(structure, MEASUREMENT, Outputs(), {})._replace(wiener=False)
        return roles

    def _lines(self, *sections: str) -> Indices:
        prefixes = [tuple(section.split(".")) for section in sections]
        found = [
            line for line, path in enumerate(self.outputs) if any(path[: len(start)] == start for start in prefixes)
        ]
        return np.array(found, dtype=np.intp)


def _check_takes_stds(structure: Structure, stating: frozenset[str]) -> None:
    spec = structure.spec
    learns = len(structure.unknowns) or any(spec.sensors[name].std_scale is None for name in stating)
    obstacles = {
        "the 'wiener' filter has a constant gain; use 'kalman', the default": spec.filter == "wiener",
        f"the identifier {spec.identifier!r} takes every noise for constant; use 'likelihood', the default": (
            learns and spec.identifier != "likelihood"
        ),
        "correlation.process is for sensor noises of a fixed size; take it out of the spec": (
            structure.unknowns.blocks["cross_covariance"].known.any()
        ),
    }
    for obstacle, holds in obstacles.items():
        if holds:
            raise BatchError(f"std: cannot be used, since {obstacle}, or leave `std` out")


def _checked_operations(structure: Structure) -> int:
    """The most work that filtering a row takes; or `SpecError` if the filters would be too large."""
    spec, outputs = structure.spec, structure.spec.outputs
    parameters = structure.unknowns.fill(generic_point(structure))
    transition = build_system(structure, parameters, keep_shocks=outputs.input_noise is not None).transition
    sensors, states = len(structure.sensors), len(transition)
    filters = sensors if RULES.index(spec.fusion) >= MATRIX else 1
    if (local := (sensors if outputs.local else filters) * states) > MOST_JOINT_STATES:
        raise SpecError(
            f"fusion: a filter for each sensor makes {local} states in all, and the most is {MOST_JOINT_STATES}; "
            "use 'measurement', without outputs.local"
        )
    if (joint := filters * (states + past_states(structure, outputs))) > MOST_JOINT_STATES:
        raise SpecError(
            f"outputs: these lags make {joint} states in all filters, and the most is {MOST_JOINT_STATES}; "
            "shorten `smooth` or `input_noise`"
        )
    if outputs.predict:
        learned = structure.unknowns.learns("transition", "ar", "disturbance_ar")
        ahead = np.zeros(0) if learned else np.linalg.matrix_power(transition, outputs.predict)
        if outputs.predict > FARTHEST_PREDICTION or not (np.abs(ahead) < 1e50).all():
            raise SpecError(f"outputs.predict: {outputs.predict} steps is too far ahead for this model; use fewer")
    return row_operations(transition, len(structure.inputs)) * (max(local, joint) // states + 1) ** 2
