"""What is presumed of a signal and its sensors before their readings. Times are in ticks."""

GAIN_STD = 0.12
DAMPING = 0.05
# These four are variances, as multiples of the first white noise.
SLOW = 0.15
SLOPE = 0.1
WALK, PUSH = 0.1, 0.05  # or of the square of the last change, if that is larger
DIFFUSE = 100.0
JITTER = 1.0  # of the square of the level's latest moves
AGILITY = 0.1  # the volatility's first learning rate
