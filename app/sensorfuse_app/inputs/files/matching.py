"""Which tracks an item of `--columns` stands for."""

import re
from collections.abc import Callable, Sequence

from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.likeness import by_label
from sensorfuse_app.inputs.files.names import fold
from sensorfuse_app.inputs.files.naming import Track
from sensorfuse_app.inputs.files.series import Parts


def matching(item: str, tracks: Sequence[Track]) -> list[Track]:
    """The tracks with that name, or else those with those words in their name."""
    wanted, inside = fold(item), as_words(item)
    tests: tuple[Callable[[Track], bool], ...] = (
        lambda track: item == track.parts.column,
        lambda track: wanted in _names(track),
        lambda track: wanted in _dotted(track.parts),
        lambda track: not track.optional and any(inside.search(part) for part in track.parts[1:]),
    )
    return next(filter(None, (list(filter(test, tracks)) for test in tests)), [])


def with_namesakes(item: str, found: list[Track], tracks: Sequence[Track]) -> list[Track]:
    """With the tracks that have the item among their words and measure the same, such as `Temperature 2`."""
    inside, own = as_words(item), found[0].label._replace(unit=found[0].unit)
    worded = (track for track in tracks if not track.optional and inside.search(track.parts.column))
    alike = (track for track in worded if by_label(own, track.label._replace(unit=track.unit)))
    chosen = {id(track) for track in (*found, *alike)}
    return [track for track in tracks if id(track) in chosen]


def called(name: str, tracks: Sequence[Track]) -> list[Track]:
    """The tracks with just that name, or else those of a long table's sensor or of a file that has it."""
    wanted = fold(name)
    own = [track for track in tracks if wanted in _names(track) | _dotted(track.series[0].parts)]
    return own or [track for track in tracks if not track.optional and wanted in map(fold, track.series[0].parts[:2])]


def as_words(item: str) -> re.Pattern[str]:
    """Finds the item in a name, but not inside a longer word or number."""
    before = r"(?<!\d)" if item[0].isdigit() else r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))"
    after = r"(?!\d)" if item[-1].isdigit() else r"(?:(?![^\W\d_])|(?<=[a-z])(?=[A-Z]))"
    return re.compile(f"{before}(?i:{re.escape(item)}){after}")


def without(item: str, track: Track) -> Parts:
    """What is left of a track's name without the item: the name of its sensor."""
    file, key, column = track.parts
    key, column = (as_words(item).sub("", text, 1).strip(" _-.:/") for text in (key, split_unit(column)[0]))
    return Parts(file, key, "" if fold(item) in _names(track) else column)


def _names(track: Track) -> set[str]:
    column = track.parts.column
    return set(map(fold, (column, split_unit(column)[0], track.label.alias, track.label.quantity)))


def _dotted(parts: Parts) -> set[str]:
    """The ways to name one column of one file or sensor, such as `north.temp`."""
    file, key, column = parts
    owners = filter(None, (file, key, f"{file}.{key}"))
    return {fold(f"{owner}.{name}") for owner in owners for name in (column, split_unit(column)[0])}
