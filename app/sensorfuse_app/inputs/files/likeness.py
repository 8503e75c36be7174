"""Whether columns measure the same thing: by their units, then their names, and failing those their values."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Vector
from sensorfuse_app.inputs.files.labels import Label, split_unit
from sensorfuse_app.inputs.files.names import axis_of, fold, quantity_of, statistic_of, words

# A logger's inputs are numbered whatever is plugged into them.
_BLANK_STEMS = frozenset({"ch", "chan", "channel", "col", "column", "field", "input", "ai", "adc", "data"})
_FIRST_LETTERS = frozenset("abcde")
_MOST_COMPARED = 8  # members of a group
_MOST_GROUPS = 30
_ENOUGH = 30  # readings, for a spread or a correlation to mean something


class Candidate(NamedTuple):
    label: Label
    values: Vector  # at the same times for all candidates


def families(candidates: Sequence[Candidate], *, mixed: bool) -> list[list[int]]:
    """The candidates' places, in groups that each measure one quantity.

    `mixed` says that there are several quantities, some of which will have like values by chance. Values then count
    only between columns that have the same unit and no telling name.
    """
    groups: list[list[int]] = []
    for place, candidate in enumerate(candidates):
        for index, group in enumerate(groups):
            members = [candidates[member] for member in group[:_MOST_COMPARED]]
            verdicts = [by_label(candidate.label, member.label) for member in members]
            if False in verdicts:
                continue
            comparable = (one for one in members if not mixed or _only_units(candidate.label, one.label))
            if True in verdicts or (index < _MOST_GROUPS and any(agree(candidate, one) for one in comparable)):
                group.append(place)
                break
        else:
            groups.append([place])
    return groups


def named_alike(names: Sequence[str]) -> bool:
    """Whether the names alone show several sensors of one quantity."""
    first, *others = map(Label, names)
    return bool(others) and all(by_label(first, other) for other in others)


def conflict(labels: Sequence[Label]) -> bool:
    """Whether the units or the names show more than one quantity."""
    distinct = list(dict.fromkeys(labels))
    return any(by_label(one, other) is False for place, one in enumerate(distinct) for other in distinct[:place])


def by_label(one: Label, other: Label) -> bool | None:
    """None if the units and the names leave it open."""
    if one.unit and other.unit and one.unit != other.unit:
        return False
    if one.quantity and other.quantity:
        return fold(one.quantity) == fold(other.quantity)
    first, second = _meaning(one.quantity or one.name), _meaning(other.quantity or other.name)
    if first.axis and second.axis and first.axis != second.axis:
        return False
    if first.statistic != second.statistic and (first.qualified or second.qualified or not first.stem + second.stem):
        return False
    if first.quantity and second.quantity:
        return first.quantity == second.quantity
    if fold(one.name) == fold(other.name):
        return True
    if first.stem != second.stem or first.stem in _BLANK_STEMS:
        return None
    return True if first.stem or _numbered_alike(first.letters, second.letters) else None


class _Meaning(NamedTuple):
    quantity: str | None
    statistic: str
    qualified: bool  # the statistic is of something: a sensor may just be called Max
    axis: str
    stem: str  # the name without what numbers the sensors: `probe` for `probe_2` and `Probe B`
    letters: str  # the single letters that the stem leaves out


@lru_cache(maxsize=4096)
def _meaning(name: str) -> _Meaning:
    bare = split_unit(name)[0]
    spelled = [word for word in words(bare) if not word.isdigit()]
    statistic = statistic_of(bare)
    stem = "".join(word for word in spelled if len(word) > 1 and not statistic_of(word))
    letters = "".join(word for word in spelled if len(word) == 1 and not axis_of(word))
    qualified = bool(statistic) and len(words(bare)) > 1
    return _Meaning(quantity_of(name), statistic, qualified, axis_of(bare), stem, letters)


def _numbered_alike(one: str, other: str) -> bool:
    """`s1` and `s2` are, and `a` and `b`; `T1` and `H1` are not."""
    if one[:-1] != other[:-1] or len(one) != len(other):
        return False
    return one == other or {one[-1], other[-1]} <= _FIRST_LETTERS or abs(ord(one[-1]) - ord(other[-1])) == 1


def _only_units(one: Label, other: Label) -> bool:
    telling = (label.quantity or quantity_of(label.name) or axis_of(label.name) for label in (one, other))
    return bool(one.unit) and one.unit == other.unit and not any(telling)


def agree(one: Candidate, other: Candidate) -> bool:
    """Whether the values could be one quantity's, allowing for offsets and noise."""
    first, second = (values[~np.isnan(values)] for values in (one.values, other.values))
    if not len(first) or not len(second):
        return True
    (low, level, high), (other_low, other_level, other_high) = (np.percentile(v, [5, 50, 95]) for v in (first, second))
    spreads, size = (high - low, other_high - other_low), max(abs(level), abs(other_level))
    few = min(len(first), len(second)) < _ENOUGH
    if abs(level - other_level) > (max(*spreads, size / 2) if few else max(min(spreads), size / 4)):
        return False
    both = ~np.isnan(one.values + other.values)
    first, second = one.values[both], other.values[both]
    if both.sum() < _ENOUGH or min(_correlation(values[1:], values[:-1]) for values in (first, second)) < 0.8:
        return True
    return _correlation(first, second) > 0.3  # both show a clear signal, so it should be the same one


def counts_rows(candidate: Candidate) -> bool:
    label, values = candidate
    if label.unit or label.quantity or quantity_of(label.name):
        return False
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) > 1 and abs(np.median(steps)) == 1 and bool(np.mean(steps == np.median(steps)) > 0.95)


def _correlation(first: Vector, second: Vector) -> float:
    first, second = first - first.mean(), second - second.mean()
    scale = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / scale) if scale else 0.0
