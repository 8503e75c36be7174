"""The forward and the backward pass under one model.

The forward pass keeps its state only at the start of each block of rows, and runs a block again when the backward
pass reaches it. So what is held for every row is the results alone.
"""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix
from sensorfuse.linear.cost import row_operations
from sensorfuse.linear.filters.arrays import Stretch
from sensorfuse.linear.filters.bank import Bank
from sensorfuse.linear.whole.backward import Carried, Results, run_backward
from sensorfuse.linear.whole.forward import Work, run_forward
from sensorfuse.linear.whole.trace import Trace, packed_model
from sensorfuse.stopping import piece_length, pieces, stop_if_wanted

BLOCK_NUMBERS = 2**18  # 2 MB of trace, which stays in the processor's cache
SHORTEST_BLOCK = 256  # rows, so that the states kept at the blocks' starts stay small beside the results


class Smoothing(NamedTuple):
    means: Matrix  # views × rows; NaN where the readings leave a view open
    variances: Matrix
    covariances: Matrix  # the leading states × the same × rows
    residuals: Matrix  # readings × rows: standardised prediction errors
    log_likelihood: float


def run_passes(bank: Bank, rows: Stretch, views: Matrix, leading: int = 0) -> Smoothing:
    """`bank` is one filter that has seen no reading, and stays so. Each of `views` picks a quantity from the state.

    The first of them must be the `leading` states, whose whole covariance is wanted.
    """
    model, belief = packed_model(bank)
    (count, readings), states = rows.readings.shape, len(belief.covariance)
    affordable = piece_length(row_operations(model.dynamics.transition, readings) + states**3)
    length = max(SHORTEST_BLOCK, min(affordable, BLOCK_NUMBERS // (2 * (states + 1) * (states + readings))))
    trace, work = Trace.fresh(min(length, count), states, readings), Work.fresh(states, readings)
    residuals, total, blocks = np.empty((readings, count)), 0.0, []
    for start, stop in pieces(count, length):
        blocks.append((start, stop, [field.copy() for field in belief]))
        total += run_forward(model, belief, rows.cut(start, stop), work, trace, residuals, start)
    means, variances = np.empty((2, len(views), count))
    carried, results = Carried.fresh(views, states), Results(means, variances, np.empty((leading, leading, count)))
    for start, stop, kept in reversed(blocks):
        stop_if_wanted()
        if stop < count:
            belief.mean[:], belief.covariance[:], belief.directions[:] = kept
            run_forward(model, belief, rows.cut(start, stop), work, trace, residuals, start)
        run_backward(model, rows.elapsed[start:stop], trace, carried, results, start)
    return Smoothing(*results, residuals, total)
