"""A sensor's share in the row's fused reading, and in the estimate as the filter has built it up over the rows."""

from sensorfuse.compiled import inner
from sensorfuse.records import Record


class Share(Record):
    row: float
    past: float
    said: float  # what it offered in the row, on the inner signal's scale
    variance: float  # of that; 0 if it offered nothing
    slope: float  # of its reading in the signal


@inner
def clear(share: Share) -> None:
    share.row = share.variance = 0.0


@inner
def offer(share: Share, said: float, variance: float, slope: float) -> None:
    share.said, share.variance, share.slope = said, variance, slope


@inner
def give(share: Share, part: float) -> None:
    share.row = part


@inner
def found(share: Share, part: float) -> None:
    share.past = part


@inner
def fade(share: Share, retained: float) -> None:
    share.past = retained * share.past + (1 - retained) * share.row
