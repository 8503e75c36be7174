"""Which columns hold the standard deviation that a sensor states for the readings in another."""

import re
from collections.abc import Collection

from sensorfuse.errors import BatchError, suggest
from sensorfuse_app.inputs.files.axes import axis_named
from sensorfuse_app.inputs.files.columns import Columns
from sensorfuse_app.inputs.files.names import VALUE_COLUMNS, fold, is_grid
from sensorfuse_app.inputs.files.options import NONE

STD = "std"


def find_stated(columns: Columns, values: list[int], optional: Collection[int], notes: list[str]) -> dict[int, int]:
    """By column of readings, the column of their standard deviations."""
    options = columns.options
    stds = {column: owner for column, owner in _std_columns(columns).items() if column in values}
    names = {column: columns.bare_name(column) for column in values if column not in stds}
    if fold(options.std_column) not in ("", NONE) and not stds:
        known = map(columns.header.shown, values)
        cause = f"no column is called {options.std_column!r:.60}, or has a name that ends so"
        raise BatchError(f"{options.spell('std_column')}: {cause}; {suggest(options.std_column, known)}")
    stated: dict[int, int] = {}
    for std, owner in sorted(stds.items(), key=lambda entry: len(entry[1])):  # `a.x.std` outranks `a.std`
        if not owner:
            own = _of_one_sensor(columns, names, optional)
        elif not (own := [column for column, name in names.items() if name == owner]):
            own = [column for column, name in names.items() if re.fullmatch(rf"{re.escape(owner)}[._ ][^.]+", name)]
            if own and _is_channel(columns, values):
                fix = options.spell("std_column", STD)
                notes.append(f"`{STD}` was fused as a channel; if it is the accuracy that a sensor states, pass {fix}")
                own = []
        stated |= dict.fromkeys(own, std)
    return stated


def _std_columns(columns: Columns) -> dict[int, str]:
    """Those named like one, each with the name that it is for: `phone` for `phone.std`, and none for `std`."""
    spec, option = columns.spec, fold(columns.options.std_column)
    named = "" if option == NONE else option
    # Only a name that the user gives may follow a space or an underscore: a logger's `Wind_Std` is the gustiness.
    patterns = [rf"(?:(.+)[._ ])?{re.escape(named)}"] * bool(named) + [rf"(?:(.+)\.)?{STD}"]
    asked = columns.wanted - set(map(fold, spec.sensors))
    found = {}
    for column in columns.numeric:
        names = fold(columns.name(column)), columns.bare_name(column)
        match = next(filter(None, (re.fullmatch(pattern, name) for pattern in patterns for name in names)), None)
        if match and column in columns.free and asked.isdisjoint([*names, named or STD]):
            found[column] = match[1] or ""
    return found


def _of_one_sensor(columns: Columns, names: dict[int, str], optional: Collection[int]) -> list[int]:
    """Beside several sensors or quantities, a column called `std` is more likely the scatter among them."""
    places = [column for column, name in names.items() if axis_named(name, columns.spec)]
    others = [column for column, name in names.items() if column not in optional and name not in columns.covariates]
    if places and (columns.spec.model.kind == "motion" or not others):
        return places + [column for column in others if names[column] in VALUE_COLUMNS]
    return others if len(others) == 1 or columns.options.std_column else []


def _is_channel(columns: Columns, values: list[int]) -> bool:
    """In `a.mean,a.std,b.mean,b.std` it is one, as in any other grid of names."""
    pairs = [columns.name(column).rpartition(".")[::2] for column in values if not columns.is_counter(column)]
    return columns.spec.model.kind == "auto" and not columns.options.std_column and is_grid(pairs)
