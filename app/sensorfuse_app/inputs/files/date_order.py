"""Whether the day or the month comes first."""

import re
from collections.abc import Iterable, Sequence

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.dates import ORDERS, fields_of, parse_moments
from sensorfuse_app.inputs.files.options import Options

_DATE = re.compile(r"(?<![\d./-])\d\d?[-/.]\d\d?[-/.]\d{4}(?!\d)")
_PATTERN = re.compile(r"(?<![a-z])([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])\3*(?![a-z])", re.IGNORECASE)
MEANINGS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def settle_order(
    sample: Sequence[str],
    everything: Iterable[Sequence[str]],
    name: str,
    titles: str,
    options: Options,
    notes: list[str],
) -> str | None:
    """The one order that fits all the dates; None if the first dates need none.

    `everything` is read only as far as it takes. `name` is the column's, which may spell out the order.
    """
    if options.dates in ORDERS:
        return options.dates
    found = {cell: fields for cell in sample if "first" in (fields := fields_of(cell))}
    if not found:
        return None
    example, fields = next(iter(found.items()))
    orders = ["dmy", "mdy"]
    stated = "".join(spelled.groups()).lower() if (spelled := _PATTERN.search(name)) else None
    year_may_lead = stated == "ymd" or fields["mark"] == "-" or _varies_most(found.values(), "third")
    if len(fields["third"]) == 2 and year_may_lead:
        orders.append("ymd")
    orders = _fitting(orders, list(found))
    for cells in everything if len(orders) > 1 else ():
        if len(orders := _fitting(orders, cells)) == 1:
            break
    if stated in orders:
        return stated
    if len(orders) > 1:
        orders, reason = _by_convention(orders, fields["mark"], titles)
        if len(orders) > 1:
            raise ambiguous(example, orders, options)
        notes.append(f"dates were read {MEANINGS[orders[0]]}, {reason}; {options.spell('dates')} changes that")
    return orders[0]


def ambiguous(example: str, orders: Sequence[str], options: Options) -> BatchError:
    fixes = " or ".join(f"{options.spell('dates', order)} for {MEANINGS[order]}" for order in orders)
    return BatchError(f"the dates, such as {example!r}, can be read in more than one order; pass {fixes}")


def _varies_most(dates: Iterable[dict[str, str]], field: str) -> bool:
    seen = [(fields[field], fields["first"]) for fields in dates]
    return len({last for last, _ in seen}) > len({first for _, first in seen})


def _fitting(orders: list[str], cells: Sequence[str]) -> list[str]:
    """The orders under which no fewer of the cells are dates than under another."""
    counts = [int(parse_moments(cells, order).valid.sum()) for order in orders]
    return [order for order, count in zip(orders, counts, strict=True) if count == max(counts)]


def _by_convention(orders: list[str], mark: str, titles: str) -> tuple[list[str], str]:
    if len(fitting := _fitting(orders, _DATE.findall(titles))) == 1:
        return fitting, "like those in the title lines"
    if mark == "." and "ymd" not in orders:
        return ["dmy"], "as is usual with dots"
    return orders, ""
