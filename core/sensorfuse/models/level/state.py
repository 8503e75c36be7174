"""All that is remembered of a channel and its sensors.

A snapshot stores the fields under their names, so renaming one needs a migration. They stay zero until a sensor first
reports, so that a column can be added as if it had always been there.
"""

from typing import Annotated, NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.kalman.learning import Variance
from sensorfuse.kalman.tape import Cursor, Tape
from sensorfuse.models.level.settings import Known, Rules
from sensorfuse.records import Record, Records
from sensorfuse.sensors.chain import Fault
from sensorfuse.sensors.rhythm import Rhythm
from sensorfuse.sensors.values import Values

LEVEL, SLOPE, SWING = range(3)  # the signal's states. The swing is the level less the centre that it oscillates about
SIGNAL_STATES = 3
OFFSET, GAIN, SLOW, SEEN = range(4)  # each sensor's, of which a guest has the first three
SENSOR_STATES, GUEST_STATES = 4, 3
SEATS = 10  # sensors in the joint covariance, which costs the square of their number a reading. The others are guests
LOW_NOISE, HIGH_NOISE, SLOW_VARIANCE, JITTER = range(4)  # each sensor's learned variances
VARIANCES = 4
# The places of the hypotheses. From `NEW` on come the leader's and the rival's with one more jump.
LEADER, RIVAL, NEW, SPARE = 0, 1, 2, 4
PLACES = 5
# The signal's parameters, in ticks: the logarithms of the level's process noise, of the slope's, and of γ; and ω².
WALK, PUSH, DAMPING, STIFFNESS = range(4)
PARAMETERS = 4

# A reading's part in a row:
ABSENT = 0
REFUSED = 1  # by the spec's `range`, `codes` or `max_rate`
EXCLUDED = 2
WATCHED = 3  # from a sensor that has yet to join the filter
STUCK = 4
COPY = 5  # of another sensor's
SILENCE = 6  # of a sensor that reports on change
BOUND = 7  # at a floor or a ceiling
HELD = 8  # frozen, but so are all others
FRESH = 9

FIRST_CHANGES = 5


class Phase(Record):
    """A sensor's readings against the guide's. See `lags`."""

    value: float  # its last reading that was no spike, and the one before
    at: float
    before: float
    before_at: float
    compared_at: float
    started: bool
    passed: float  # the filter's time constants since then
    stages: Annotated[Matrix, 2, 3]  # of the band-pass filter, for the guide and for itself
    series: Annotated[Vector, 4]  # what that passes of both, and their rates
    gram: Annotated[Matrix, 4, 4]  # the sums of their products
    travel: float  # and of the rates' sizes
    scales: float  # the filter's time constants that have passed
    lag: float  # behind the guide


class Sensor(Record):
    known: Known
    rhythm: Rhythm
    values: Values
    role: int
    value: float  # its last reading, in the common unit and without the covariates' effects
    taken_at: float
    stated: float  # its variance by the sensor's own account, as a multiple of the usual
    usual_stated: float
    uncovered: float  # the variance of the covariates' effects
    original: int  # the seat of the sensor that it copies, plus 1
    first_squares: Annotated[Vector, FIRST_CHANGES]
    first_residual: float
    confirmed: bool  # a sensor in the filter has reported since it first did
    joined: bool
    spot: bool  # it is a reference that reports far more rarely than the others: see `spots`
    lasting: float  # then the logarithm of its slow state's time constant, in its own intervals
    retired: bool  # a successor has taken over without meeting it
    seat: int  # its place in the order of joining
    base: int  # its first state; 0 for a guest
    age: int  # readings since it joined, or since its fault was taken for its nature
    proof: int  # those of them that were sound
    low: float  # and the range of the level in those
    high: float
    steady: int  # readings for which its fault has stayed near `anchor`
    anchor: float
    measured: bool  # its fault has lasted for long against a sound peer
    settled: float  # the part of its offset that was once a fault
    noise: float  # its mean white noise
    precision: float  # the mean of its inverse
    first_noise: float  # as its first changes showed it
    usual_noise: float  # what that was in the long run, as a multiple of its peers'
    usual_slow: float  # the variance of its slow error in the long run
    relative: float  # how large its slow variance is presumed to be beside a typical sensor's
    lag: float
    peak: float  # of the variance that its errors have in a long mean
    revision: float  # what that is now, as a multiple of the peak
    lagging: bool  # it had one in the last step, so what it sees is a state
    phase: Phase
    calibrations: Annotated[Matrix, 2, 2]  # its offset and gain before its present value came, and just after
    spiked: bool  # its last reading
    rejected: bool  # likewise
    wander: float  # the variance that its slow error has for now
    expected: float  # what it would read now, free of noise, lag and slow error
    share: float  # of its calibration in the level
    weight: float  # its Kalman gain in this row
    past_weight: float  # and its part in the estimate, with the earlier rows
    status: int


class Hypothesis(Record):
    head: int  # where its operations end on the tape
    log_weight: float
    age: int  # rows since its last jump
    jumps: float  # seen in `rows`
    rows: float
    recent_jumps: float
    surprise: float  # the size of a jump that is worth trying, or 0
    overdue: int  # readings for which a jump may have been taken for faults
    last_jump: float  # its size, with its sign
    ramps: float  # jumps that went on in the next row
    jump_size: float  # the largest of late
    shape: Annotated[Vector, PARAMETERS]
    score: Annotated[Vector, PARAMETERS]  # summed since their last step
    information: Annotated[Matrix, PARAMETERS, PARAMETERS]
    sensitivity: Annotated[Matrix, PARAMETERS, 9]  # by each: of the signal's states and their covariances
    volatility: Annotated[Vector, 2]  # what is added to the walk and the push for now
    tilt: float  # nats by which both are larger at the top of the level's range than at its foot
    height: float  # in that range, less the usual one
    fisher: float  # the mean information of a reading on it
    agility: float  # its learning rate
    ahead: float  # the level as it was predicted
    lean: float  # the recent scores of the level, and their variance
    lean_information: float
    spread: float  # the level's variance from the last step


class Channel(Record):
    rules: Rules
    rows: int  # with a reading
    heard_at: float
    heard: int  # sensors that have reported
    rounds: int  # the most readings that one sensor has given
    pace: float  # the usual time between rows
    tick: float  # the quickest sensor's usual interval
    time: float  # of the filter
    fresh_at: float  # and of its last fresh reading
    on_change: bool  # a sensor other than a reference may report on change
    holding: bool  # a silence says that the level has held
    steps: int  # with fresh readings
    seats: int  # taken
    size: int  # states in use
    contested: bool  # there is a rival
    cursor: Cursor
    block_load: int  # operations that its steps have written
    block: int  # where the part of the tape begins that is yet to be learned from
    block_steps: int
    due: bool  # the seats have changed, so the block ends
    pivot: float  # the value at which the level's state is 0
    mean: float  # the level's
    variance: float
    stride: float  # the mean square of its change in a tick
    last: float  # the level
    lately: float  # the level, lagged by a few ticks
    guide: int  # the first state of the sensor that lags are measured against
    low: float  # the range that it has covered
    high: float
    usual_slow: float  # the variance of a typical sensor's slow error
    slowness: float  # the logarithm of the slow errors' time constant, less that of its first value
    usual_white: float
    wander: float  # the sensors' slow variances, by their weights
    common: float  # the weighted mean of the slow errors
    crept: float  # what the estimate is moved by, because sensors have parted with no majority
    moved: float  # the same, with what the rival and the bounds have added
    parted: float  # and what its variance gains by that
    anchored: bool  # a sensor that does not drift is sound
    by_median: bool
    scatter: float  # the variance of the level because the sensors' calibrations differ
    significance: float  # the share of that scatter which is beyond chance, over the sensors less one
    glide: float  # what is left of the steps that changes of the shares would have made
    abrupt: bool  # the next change of the shares is to make its step
    disagreeing: bool
    known: bool
    estimate: float  # not yet wrapped, nor held to the channel's range
    error: float  # its variance
    besides: float  # the part of that which later rows cannot lessen


class Filter(NamedTuple):
    """A channel's arrays."""

    channel: Channel
    sensors: Records[Sensor]
    hypotheses: Records[Hypothesis]  # by place, like the next two
    gaussians: Matrix
    faults: Records[Records[Fault]]  # and then by seat, like the next two
    variances: Records[Variance]
    guests: Matrix  # a Gaussian for each
    tape: Tape
    work: Matrix
