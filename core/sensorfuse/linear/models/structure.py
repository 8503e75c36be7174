"""What a spec says of the sensors and the signal, checked and laid out as blocks of parameters."""

from itertools import pairwise
from typing import Any

import numpy as np

from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.errors import SpecError, suggest
from sensorfuse.linear.models.parameters import STD_FACTORS, Block, Reader, Unknowns, diagonal, stacked
from sensorfuse.spec import DEFAULT_CHANNEL, ArmaModel, Correlation, Disturbance, Sensor, Spec, StateSpaceModel

MOST_READINGS = 1024
MOST_STATES = 256
MOST_UNKNOWNS = 256
MOST_WORK = 2**21  # unknowns × readings², which the cost of a fit grows with
WITHOUT_COVARIATES = "subtract the effect from the readings before sending them"


class Structure:
    """`order` stands in for `ar` and `ma` when the spec leaves both to be chosen from the data.

    `stating` are the sensors that have stated a std, and so have a `std_scale`.
    """

    def __init__(self, spec: Spec, order: tuple[int, int] = (1, 0), stating: frozenset[str] = frozenset()) -> None:
        if not spec.sensors:
            raise SpecError(f'sensors: the {spec.model.kind} model needs them listed, as in "sensors": ["a", "b"]')
        for name, sensor in spec.sensors.items():
            _refuse_auto_settings(name, sensor)
        self.spec, self.stating = spec, stating
        self.period = spec.period or 1.0  # seconds a step
        self.sensors = tuple(spec.sensors)
        self.channels = _channels(spec)
        self.inputs = tuple(
            (name, channel) for name, sensor in spec.sensors.items() for channel in self._channels_of(name, sensor)
        )
        if len(self.inputs) > MOST_READINGS:
            raise SpecError(f"sensors: give {len(self.inputs)} readings a row; the most is {MOST_READINGS}")
        self.excluded = [place for place, (name, _) in enumerate(self.inputs) if spec.sensors[name].exclude]
        counts = [len(self._channels_of(*entry)) for entry in spec.sensors.items()]
        self.edges = np.cumsum([0, *counts], dtype=np.intp)
        self.owner = np.repeat(np.arange(len(counts)), counts)  # by reading, its sensor
        self.spans = tuple(slice(*pair) for pair in pairwise(self.edges.tolist()))
        self.channel_of = np.array([self.channels.index(channel) for _, channel in self.inputs])
        self.spread: Matrix = np.eye(len(self.channels))[self.channel_of]  # from channels to readings
        self.is_arma = isinstance(spec.model, ArmaModel)
        self.chooses_order = isinstance(spec.model, ArmaModel) and spec.model.ar is None and spec.model.ma is None
        self.holds_controls = isinstance(spec.model, StateSpaceModel) and spec.model.missing_control == "hold"
        self.initial_mean: Vector | None = None
        self.initial_covariance: Matrix | None = None
        self.names = self.channels
        reader = Reader()
        if isinstance(spec.model, ArmaModel):
            blocks = self._read_arma(reader, spec.model, order)
        else:
            assert isinstance(spec.model, StateSpaceModel)
            blocks = self._read_state_space(reader, spec.model)
        blocks |= self._read_disturbance(reader, spec.disturbance)
        blocks |= self._read_noises(reader, spec.correlation or Correlation(), len(blocks["noise"].known))
        blocks |= self._read_calibration(reader)
        if stating:
            blocks[STD_FACTORS] = self._read_std_factors(reader)
        if len(reader.labels) > MOST_UNKNOWNS:
            raise SpecError(f"spec: leaves {len(reader.labels)} numbers to learn; the most is {MOST_UNKNOWNS}")
        if len(reader.labels) * len(self.inputs) ** 2 > MOST_WORK:
            raise SpecError(
                f"sensors: learning {len(reader.labels)} numbers from {len(self.inputs)} readings a row would take "
                "too long; give the sensors' `noise`, or use several sessions"
            )
        self.unknowns = Unknowns(blocks, reader)
        self.controls = tuple(f"u{index}" for index in range(0 if self.is_arma else blocks["control"].known.shape[1]))
        self.shocks = tuple(f"w{index}" for index in range(len(blocks["noise"].known)))

    def alike(self) -> Indices:
        """For each reading, the first one that sees the same quantity."""
        keys = self.spread if self.is_arma else np.hstack(self.unknowns.blocks["observation"])
        first: dict[bytes, int] = {}
        return np.array([first.setdefault(key.tobytes(), index) for index, key in enumerate(keys)])

    def unknowns_of(self, readings: Mask) -> Mask:
        """The unknowns that describe these readings' sensors."""
        blocks = self.unknowns.blocks
        slots = [blocks[name].slots[readings].ravel() for name in ("offset", "gain", "observation") if name in blocks]
        slots.append(np.diag(blocks["sensor_noise"].slots)[readings])
        return np.isin(np.arange(len(self.unknowns)), np.concatenate(slots))

    def _channels_of(self, name: str, sensor: Sensor) -> tuple[str, ...]:
        for channel in sensor.channels or ():
            if channel not in self.channels:
                fix = suggest(channel, self.channels)
                raise SpecError(f"sensors.{name}.channels: {channel!r} is not among the spec's `channels`; {fix}")
        return tuple(sensor.channels or self.spec.channels or (DEFAULT_CHANNEL,))

    def _read_arma(self, reader: Reader, model: ArmaModel, order: tuple[int, int]) -> dict[str, Block]:
        for name, sensor in self.spec.sensors.items():
            if sensor.observation is not None:
                raise SpecError(
                    f"sensors.{name}.observation: under `arma` a sensor sees the signal itself; "
                    "use its `channels` and `gain`, or a `state_space` model"
                )
        ar, ma = order if self.chooses_order else (model.ar, model.ma)
        blocks = self._read_process(reader, "model", ar, ma, model.noise)
        known_dynamics = isinstance(ar, list) and not blocks["ar"].learned
        mean = model.mean if model.mean is not None else 0.0 if known_dynamics else "learn"
        return blocks | {"mean": reader.vector("model.mean", mean, len(self.channels), "each of the `channels`")}

    def _read_process(self, reader: Reader, field: str, ar: Any, ma: Any, noise: Any) -> dict[str, Block]:
        size = len(self.channels)
        lags = max(len(lags) if isinstance(lags, list) else lags or 0 for lags in (ar, ma))
        if lags * size > MOST_STATES:
            raise SpecError(f"{field}: {lags} lags of {size} channels are more than {MOST_STATES} states; use fewer")
        return {
            "ar": reader.polynomial(f"{field}.ar", ar, size),
            "ma": reader.polynomial(f"{field}.ma", ma, size),
            "noise": reader.noise(f"{field}.noise", noise, size, "each of the `channels`"),
        }

    def _read_disturbance(self, reader: Reader, given: Disturbance | None) -> dict[str, Block]:
        given = given or Disturbance(noise=0.0)
        blocks = self._read_process(reader, "disturbance", given.ar, given.ma, given.noise)
        return {f"disturbance_{name}": block for name, block in blocks.items()}

    def _read_state_space(self, reader: Reader, model: StateSpaceModel) -> dict[str, Block]:
        states = len(model.transition)
        if self.holds_controls and model.control is None:
            raise SpecError("model.missing_control: there is no control to hold; give `control`, or leave this out")
        if states > MOST_STATES:
            raise SpecError(f"model.transition: has {states} states; the most is {MOST_STATES}")
        blocks = {
            "transition": reader.matrix("model.transition", model.transition, (states, states), "a square matrix")
        }
        for name, given, absent in ("noise_gain", model.noise_gain, states), ("control", model.control, 0):
            if given is None:
                blocks[name] = Block.of(np.eye(states, absent))
            else:
                blocks[name] = reader.matrix(f"model.{name}", given, (states, None), "a row for each state")
        meaning = "each state" if model.noise_gain is None else "each column of `noise_gain`"
        blocks["noise"] = reader.noise("model.noise", model.noise, blocks["noise_gain"].known.shape[1], meaning)
        self.names = tuple(model.states or (f"x{index}" for index in range(states)))
        if len(self.names) != states:
            raise SpecError(f"model.states: has {len(self.names)} names but `transition` has {states} states")
        if model.initial:
            mean, covariance = model.initial.mean, model.initial.covariance
            self.initial_mean = reader.vector(
                "model.initial.mean", 0.0 if mean is None else mean, states, "each state"
            ).known
            if covariance is not None:
                self.initial_covariance = reader.covariance(
                    "model.initial.covariance", covariance, states, "each state"
                )
        return blocks | self._read_observation(reader, model, states)

    def _read_observation(self, reader: Reader, model: StateSpaceModel, states: int) -> dict[str, Block]:
        meaning = "a row for each channel (name several under `channels`) and a column for each state"
        shared, parts = Block.of(np.zeros((0, states))), []
        listed = tuple(self.spec.channels) or tuple(
            dict.fromkeys(channel for name, channel in self.inputs if self.spec.sensors[name].observation is None)
        )
        if model.observation is not None:
            shared = reader.matrix("model.observation", model.observation, (len(listed) or None, states), meaning)
        for (name, sensor), span in zip(self.spec.sensors.items(), self.spans, strict=True):
            if sensor.observation is not None:
                shape = (span.stop - span.start, states)
                parts.append(reader.matrix(f"sensors.{name}.observation", sensor.observation, shape, meaning))
            elif model.observation is None:
                raise SpecError(f"sensors.{name}.observation: is missing; give it, or `observation` in the model")
            else:
                parts.append(shared.take([listed.index(channel) for _, channel in self.inputs[span]]))
        return {"observation": stacked(parts), "shared_observation": shared}

    def _read_noises(self, reader: Reader, correlation: Correlation, shocks: int) -> dict[str, Block]:
        size = len(self.inputs)
        if correlation.sensors is not None:
            noise = reader.noise("correlation.sensors", correlation.sensors, size, "each channel of each sensor")
        else:
            noise = diagonal(
                [
                    reader.noise(f"sensors.{name}.noise", sensor.noise, span.stop - span.start, "each of its channels")
                    for (name, sensor), span in zip(self.spec.sensors.items(), self.spans, strict=True)
                ]
            )
        cross = Block.of(np.zeros((shocks, size)))
        if correlation.process is not None:
            meaning = "a row for each process noise and a column for each channel of each sensor"
            cross = reader.matrix("correlation.process", correlation.process, (shocks, size), meaning)
        return {"sensor_noise": noise, "cross_covariance": cross}

    def _read_calibration(self, reader: Reader) -> dict[str, Block]:
        sensors = self.spec.sensors
        trusted = {channel for name, channel in self.inputs if sensors[name].reference}
        parts: dict[str, list[Block]] = {"offset": [], "gain": []}
        for (name, sensor), span in zip(sensors.items(), self.spans, strict=True):
            against = np.array([not sensor.reference and channel in trusted for _, channel in self.inputs[span]])
            for key, given, neutral in ("offset", sensor.offset, 0.0), ("gain", sensor.gain, 1.0):
                field = f"sensors.{name}.{key}"
                if sensor.reference and given == "learn":
                    raise SpecError(f"{field}: a reference sets the level, so it cannot be learned; give a number")
                if given is None:
                    parts[key].append(reader.unknown(field, against, np.where(against, 0.0, neutral)))
                else:
                    parts[key].append(reader.vector(field, given, len(against), "each of its channels"))
        return {key: stacked(blocks) for key, blocks in parts.items()}

    def _read_std_factors(self, reader: Reader) -> Block:
        """One for all of a sensor's channels. They are the last of the unknowns."""
        parts = [
            reader.unknown(f"sensors.{name}.std_scale", np.ones(1, dtype=bool))
            if name in self.stating and sensor.std_scale is None
            else Block.of(np.full(1, (sensor.std_scale or 1.0) ** 2))
            for name, sensor in self.spec.sensors.items()
        ]
        return stacked(parts).take(self.owner)


def _refuse_auto_settings(name: str, sensor: Sensor) -> None:
    """A `lag` of 0 and `"reports": "regular"` are what these models assume anyway."""
    ways_forward = {
        "range": sensor.range and "give the channel a `range`, which rejects what lies outside it",
        "lag": np.any(sensor.lag or 0) and "make the lagging reading a state of a `state_space` model",
        "reports": sensor.reports == "on_change" and "send the held value in every row",
        "effects": sensor.effects and WITHOUT_COVARIATES,
    }
    for field, way in ways_forward.items():
        if way:
            raise SpecError(
                f"sensors.{name}.{field}: `arma` and `state_space` do not model this; {way}, or use the `auto` model"
            )


def _channels(spec: Spec) -> tuple[str, ...]:
    for name, channel in spec.channels.items():
        if channel.wrap is not None:
            raise SpecError(
                f"channels.{name}.wrap: a linear model cannot follow an angle round its circle; "
                "unwrap the readings first, or use the `auto` model"
            )
        if channel.tolerance is not None and not spec.guard:
            raise SpecError(f'channels.{name}.tolerance: is used by the guard alone; add "guard": true')
    named = (channel for sensor in spec.sensors.values() for channel in sensor.channels or (DEFAULT_CHANNEL,))
    return tuple(spec.channels or dict.fromkeys(named))
