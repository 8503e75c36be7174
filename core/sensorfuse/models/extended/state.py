"""The filter's records. A snapshot stores their fields by name, but for `rules` and `known`, which the spec gives.

All that belongs to a sensor stays zero until it joins, so a column can be added as if it had always been there.
"""

from typing import Annotated, NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inline, tiny
from sensorfuse.kalman.learning import Variance
from sensorfuse.models.equations.program import Instruction
from sensorfuse.models.motion.earth import Frame
from sensorfuse.records import Record, Records
from sensorfuse.sensors.chain import Fault
from sensorfuse.sensors.rhythm import Rhythm
from sensorfuse.sensors.values import Values

MOTION, ATTITUDE, EQUATIONS = range(3)
# A channel's role in a row. It is idle if it is excluded, at an end of its range, stuck, or has yet to join.
ABSENT, REFUSED, IDLE, OFFERED, REJECTED, TAKEN = range(6)
MOVES, NOISES, TERMS = range(3)  # the lists of entries: F, Q and H
NOISE, SLOPE, RATE = range(3)  # an entry among the noises is of Q, of ∂Q alone, or of ∂F = value × F for one state
NONE = -1
STATE, RIVAL, SPARE = 0, -2, -1  # among the Gaussians. After the first lie the derivatives, one for each parameter
KEEPS, CROSS, GAIN, OWN, SHOWN, ROWS = range(6)  # of the work space. From `ROWS` on, there is one for each state
RING = 9  # readings, for a channel's roughness


class Entry(Record):
    state: Annotated[int, np.int16]
    other: Annotated[int, np.int16]
    parameter: Annotated[int, np.int16]
    kind: Annotated[int, np.int16]
    value: float


class Known(Record):
    """What the spec says of one channel of a sensor."""

    owner: int  # its place among all sensors
    kind: int  # this and the next two are the model's to read
    axis: int
    at: Annotated[Vector, 3]
    partner: int  # the column with the other of its latitude and longitude; or NONE, like the next six
    stated: int  # the column with its std
    stands_for: int  # the estimate that it reads directly
    offset_state: int
    gain_state: int
    slow_state: int
    slow_time: int  # the parameter with that state's time constant
    slow_share: float  # the prior of that state's variance, in white ones
    slow_variance: int  # and its variance: in the sensor's unit, and in the next parameter in stated stds
    wrap: float
    low: float  # the readings that are possible
    high: float
    floor: float  # and those that say only "at most" and "at least"
    ceiling: float
    noise: float  # these two are NaN if they are to be learned
    std_scale: float
    offset: float  # the part that is known
    gain: float
    scaled: bool  # its gain state is reported as a gain
    excluded: bool
    locates: bool  # the state would be lost without such sensors
    holds: bool  # it may well repeat a value while the state rests
    drives: bool  # the model moves by its value, which is no reading
    timeout: float  # 0 if none is given


class Channel(Record):
    known: Known
    rhythm: Rhythm
    values: Values
    fault: Fault
    white: Variance
    scale: Variance  # of the variance that it states
    role: int
    joined: bool
    live: bool  # it can be counted on for readings
    relative: bool  # its slow error is counted in stated stds
    flat: bool  # its noise was guessed before its value had ever changed
    trusted: bool  # an earlier run has found this reading sound
    noisy: bool
    outlying: bool
    partner: float  # of its latest reading, as is the next; NaN where there is none
    std: float
    prior: Annotated[Vector, 4]  # the mean and the variance of its offset, and of its gain
    reach: float  # beyond this, readings could not tell its gain, which stops there; or 0
    tightest: float  # of the stds that it has lately stated
    strength: float  # the usual length of its sensor's vector
    loading: float  # of its slow state
    unit: float  # of its readings, in that of its noise: the metres in a degree, or 1
    change: float  # the latest, and the wait for it
    wait: float
    bends: Annotated[Vector, RING]  # the squared distances of readings from the line through their neighbours
    count: int  # of those
    roughness: float  # the white variance that would explain them
    smoothest: float  # and the least of that lately
    usual: float  # the logarithm of its usual white variance
    judged: int  # readings since it joined
    bloated: int  # those in a row that were predicted far less well than its own neighbours would
    surprise: float  # this row's squared innovation in variances, before any reading was taken
    worst: float  # the highest density that its noise has had
    leap: float  # the innovation that began its latest spell of faults, if that was far out; or 0
    doubted_at: float  # the time at which its latest spell of faults began


class Parameter(Record):
    """A variance of the model or of slow errors, or a time constant. It sleeps while its value is 0."""

    variance: Variance
    learned: bool
    drifts: bool  # it is the slow variance of sensors that tell how the state moves
    lively: bool  # it follows manoeuvres, about its usual value
    usual: float  # the value that it is drawn to
    least: float
    most: float
    pinned: float  # what the spec gives in its place, for the model to read; or 0
    age: float  # all the information that it has had


class Body(Record):
    """What a model's mean is counted from."""

    frame: Frame
    travelled: Annotated[Vector, 3]  # by the frame in the last step: north, east, and the turn of its north
    found: Annotated[Vector, 2]  # whether the heading is an angle: before the last step, and now
    rotation: Annotated[Vector, 4]


class Rules(Record):
    model: int
    own: int  # the model's states, which come first
    size: int  # all states
    estimates: int
    weighted: int  # the first states, for which there are weights
    guard: bool
    memory: float
    ahead: float  # the steps to predict, or 0
    period: float  # 0 if none is given
    covariance: bool
    controls: int  # the model's last states, which the row's last columns set
    constraints: int
    axes: int  # these are the model's to read
    geographic: bool
    planar: bool
    wheeled: bool
    moving: bool
    agile: bool  # a noise is lively


class Inertia(Record):
    """What `attitude` keeps of its latest readings."""

    span: float
    noise: float  # of the rate
    fresh: bool  # the rate is this row's
    rate: Annotated[Vector, 3]  # smoothed, like the next
    force: Annotated[Vector, 3]
    rested: float  # seconds
    agitation: float  # the usual square of the velocity


class Core(Record):
    rules: Rules
    body: Body
    inertia: Inertia
    blamed: int  # the channel that a constraint rests on, or NONE
    rows: int
    time: float  # of the last row
    pace: float  # the usual time between rows
    running: bool  # some state is under way
    started_at: float  # or when it was lost
    rounds: float  # readings of each locating channel since then
    undetermined: int  # why the live sensors cannot tell the whole state; 0 if they can
    redundant: bool  # they check one another
    checked: bool  # and the locating ones do so by themselves
    attention: bool  # the model has to look at the sensors before the next row
    lost: bool  # and to start afresh
    attended: bool  # it has just done so
    next_try: int  # the row from which a channel that could not join asks again
    tries: int
    contested: bool  # there is a rival, in which the lively noises are `wildness` times as large
    wildness: float
    chance: float  # that the rival is right
    calm: bool  # it has been unlikely since it last won
    manoeuvres: float  # the times that it has been, which fade over `memory` rows
    slip: Variance  # of the model's constraint
    counts: Annotated[Vector, 3]  # of the entries in each list


class Places(Record):
    """Of a formula in the program."""

    first: int
    end: int


class Estimate(Record):
    formula: Places
    rate: Places
    hidden: float  # it is shown once its variance is below this
    limit: float  # the variance of the state in this place beyond which the filter is lost; or 0
    wrap: float
    low: float  # where an angle's scale starts
    parted: float  # the squared distance of where a dissenting sensor puts that state
    unseen: float  # the variance that a lone sensor of it states, and does not show


class Filter(NamedTuple):
    core: Core
    channels: Records[Channel]
    parameters: Records[Parameter]
    estimates: Records[Estimate]
    gaussians: Matrix
    caused: Matrix  # channels × weighted states: the variance that its noise causes
    entries: Records[Records[Entry]]
    work: Matrix
    program: Records[Instruction]
    scratch: Matrix  # matrices for the model


@tiny
def put(it: Filter, part: int, state: int, other: int, value: float) -> Entry:
    """Add an entry to one of the lists."""
    entry = it.entries[part][int(it.core.counts[part])]
    entry.state, entry.other, entry.value = state, other, value
    it.core.counts[part] += 1
    return entry


@tiny
def disturb(it: Filter, kind: int, states: tuple[int, int], parameter: int, value: float) -> None:
    """Add an entry to the noises. Of two that mirror each other, one is enough."""
    entry = put(it, NOISES, states[0], states[1], value)
    entry.kind, entry.parameter = kind, parameter


@inline
def listed(it: Filter, part: int) -> Records[Entry]:
    return it.entries[part][: int(it.core.counts[part])]
