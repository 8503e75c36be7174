"""The places of the motion's states and parameters, and the kinds of its sensors."""

from typing import get_args

from sensorfuse.spec import Measures

KINDS: tuple[str, ...] = get_args(Measures)
# The first three are also the levels of the state, each of which has all axes.
POSITION, VELOCITY, ACCELERATION, SPEED, RANGE, BEARING, SIGNAL, FORWARD_SPEED, TURN_RATE, HEADING = range(10)
LEVELS = 3
EAST, NORTH, TURNING = range(3)  # after those, on wheels: the heading as a vector, and its rate in radians
ANGLE = EAST  # once the heading is found, it is kept in radians
# The parameters. The last is the first axis's, and the others follow.
TIME_CONSTANT, STEERING, SWERVING, PUSH = range(4)
FREE_SPACE = 2.0  # the exponent of path loss, of which a signal's gain is a multiple
ANCHORED = (RANGE, BEARING, SIGNAL)
