"""The priors and memories of the bank and its tuning."""

from typing import NamedTuple


class _Constants(NamedTuple):
    motion_memory: float = 60.0
    evidence: float = 6.0
    least_wild: float = 1000.0
    wild_reach: float = 10.0
    calm: float = 0.02
    second: float = 10.0
    dwell: float = 50.0
    rare: float = 0.02
    rare_wild: float = 0.003
    improbable: float = 0.01
    behind: float = 36.0
    young: float = 5.0
    habit_memory: float = 1000.0
    bump: float = 0.3
    freedom: float = 0.01
    rate_freedom: float = 0.1
    drift: float = 1e-07


K = _Constants()
