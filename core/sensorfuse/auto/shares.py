"""A sensor's share in the row's fused reading, and in the estimate as the filter has built it up over the rows."""

from sensorfuse.compiled import inner
from sensorfuse.records import Record


class Share(Record):
    row: float
    past: float


@inner
def give(share: Share, part: float) -> None:
    share.row = part


@inner
def found(share: Share, part: float) -> None:
    share.past = part


@inner
def fade(share: Share, retained: float) -> None:
    share.past = retained * share.past + (1 - retained) * share.row
