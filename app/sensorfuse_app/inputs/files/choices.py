"""The refusal of a table of several quantities: each of them, with the command that fuses it."""

import re
from collections.abc import Callable, Iterator, Sequence

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.names import fold, quantity_of, statistic_of
from sensorfuse_app.inputs.files.naming import Track, short_names
from sensorfuse_app.inputs.files.options import Options, join_list

_MOST_CHOICES = 60
_SHORT = 40  # characters


def several_quantities(
    groups: Sequence[list[Track]], selects: Callable[[str, list[Track]], bool], options: Options
) -> BatchError:
    """`selects` tells whether a value of `--columns` fuses just that group. Nothing else is offered."""
    tracks = [track for group in groups for track in group]
    names = dict(zip(map(id, tracks), short_names([track.parts for track in tracks]), strict=True))
    choices = []
    for group in sorted(groups, key=lambda group: len(group) == 1)[:_MOST_CHOICES]:
        own = [names[id(track)] for track in group]
        value = next((text for text in _spellings(group, own) if text.isprintable() and selects(text, group)), None)
        choices.append((_title(group, own), options.spell("columns", value) if value else "(rename these columns)"))
    more = [f"and {len(groups) - len(choices)} more"] * (len(groups) > len(choices))
    cause = "the readings seem to be of different quantities or units"
    if options.in_query:
        listed = [f"{option} for {title}" for title, option in choices]
        return BatchError(f"{cause}; pass {'; '.join(listed + more)}")
    width = max(len(title) for title, _ in choices)
    lines = [f"{title:<{width}}  {f'{options.command} {option}'.strip()}" for title, option in choices]
    fix = "fuse one of them with" if options.command else "to fuse one of them, add"
    ending = "If some of them do measure the same thing, name them together, separated by commas."
    return BatchError("\n  ".join([f"{cause}; {fix}:", *lines, *more]) + f"\n{ending}")


def _title(group: list[Track], names: list[str]) -> str:
    columns = _distinct(split_unit(track.parts.column)[0] for track in group)
    keys = _distinct(track.parts.key for track in group)
    first = group[0]
    measured = next(filter(None, map(quantity_of, (first.parts.column, first.parts.key))), "")
    if first.label.quantity:
        what = first.label.quantity
    elif len(group) > 1 and measured and (len(columns) > 1 or not quantity_of(columns[0])):
        what = f"{measured} {statistic_of(first.parts.column)}".strip()
    elif len(columns) == 1 and names[0] not in keys:
        what = columns[0]
    else:
        what = ", ".join(split_unit(name)[0] for name in names)
    what = what if len(what) <= _SHORT else what[: _SHORT - 3] + "..."
    unit = next(filter(None, (track.unit for track in group)), None)
    title = what + f" in {unit!s:.20}" * bool(unit) + f" ({len(group)} sensors)" * (len(group) > 1)
    return title if title.isprintable() else repr(title)


def _spellings(group: list[Track], names: list[str]) -> Iterator[str]:
    """Values of `--columns` that might do, the easiest to read first."""
    first = group[0]
    columns = _distinct(track.parts.column for track in group)
    bare = _distinct(split_unit(column)[0] for column in columns)
    if len(bare) == 1 and len(bare[0]) <= _SHORT and "," not in bare[0]:
        yield bare[0]
    if first.label.quantity:
        yield join_list([first.label.quantity])
    shared = re.findall(r"[^\W\d_]{3,}", f"{first.parts.key} {bare[0]}") if len(group) > 1 else []
    yield from filter(quantity_of, shared)
    if not all(re.fullmatch(r"[\w.]+", column) for column in columns):
        yield join_list(bare)
    yield join_list(columns)
    yield join_list(names)
    yield join_list(".".join(filter(None, track.parts)) for track in group)
    yield ",".join(f'"{column}"' for column in columns)


def _distinct(names: Iterator[str]) -> list[str]:
    return list({fold(name): name for name in names}.values())
