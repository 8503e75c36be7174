"""Which columns tell when, which tell whose, and which hold readings."""

from collections.abc import Collection
from typing import NamedTuple

from sensorfuse.errors import BatchError
from sensorfuse.spec import Spec
from sensorfuse_app.inputs.files import names as vocabulary
from sensorfuse_app.inputs.files.asides import counts, describes_logger, may_name_sensors
from sensorfuse_app.inputs.files.axes import axis_named
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.columns import PLAIN_NUMBER, Columns
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.names import fold, squeezed, words
from sensorfuse_app.inputs.files.options import NONE, Options
from sensorfuse_app.inputs.files.stated import find_stated
from sensorfuse_app.inputs.files.table import Table
from sensorfuse_app.inputs.files.time_columns import find_time
from sensorfuse_app.inputs.files.units import as_unit


class Layout(NamedTuple):
    time: tuple[int, ...]  # one column; a date and a time of day; or year, month, day and so on
    values: list[int]
    optional: set[int]  # those of the values that are fused only when asked for
    ignored: list[int]
    stated: dict[int, int]  # for some of the values, the one that holds their standard deviations
    units: dict[int, int]  # for some of the values, the one that holds their unit
    # The rest belong to the long layout, in which a row holds the readings of one sensor.
    sensor: int | None = None
    quantity: int | None = None
    step: int | None = None


def find_layout(table: Table, options: Options, spec: Spec, notes: list[str]) -> Layout:
    columns = Columns(table.header, options, spec)
    time = find_time(columns) if table.time is None or options.time_column else table.time
    units = _units_after_values(columns, time)
    sensor = _sensor(columns, time, units.values())
    taken = {*time, sensor}
    values = [column for column in columns.numeric if column not in taken]
    if not values:
        raise _without_numbers(columns, taken)
    optional = {column for column in values if _is_aside(columns, column)}
    layout = Layout(time, values, optional, [], {}, units)
    if sensor is not None:
        layout = _lengthen(columns, layout._replace(sensor=sensor))
    stated = find_stated(columns, values, layout.optional, notes)
    optional = layout.optional | set(stated.values())
    layout = layout._replace(optional=optional, stated={} if fold(options.std_column) == NONE else stated)
    units = {column: unit for column, unit in units.items() if column in values and unit != sensor}
    alone = sensor is not None or len(values) - len(optional) == 1
    if alone and len(units) < 2 and (unit := _unit(columns, sensor)) is not None:
        units = dict.fromkeys(values, unit)
    layout = layout._replace(units=units)
    taken |= {*values, layout.quantity, *units.values()}
    return layout._replace(ignored=[column for column in columns.all if column not in taken])


def _sensor(columns: Columns, time: tuple[int, ...], units: Collection[int]) -> int | None:
    if columns.options.sensor_column:
        return next(iter(columns.chosen("sensor_column", columns.options.sensor_column, most=1)), None)
    free = [column for column in columns.free if column not in time and column not in units]
    times = [tuple(row[column] for column in time) for row in columns.header.rows]
    repeats = bool(time) and len(set(times)) <= 0.75 * len(times)
    has_value = bool(columns.named(vocabulary.VALUE_COLUMNS))
    for column in columns.named(vocabulary.SENSOR_COLUMNS):
        cells = columns.cells[column]
        few = len(set(cells)) <= max(10, len(cells) / 2)
        numbered = all(cell.isdigit() for cell in cells) and len(set(cells)) < len(cells) and not counts(cells)
        plausible = repeats or has_value or squeezed(columns.name(column)).endswith("id")
        if column in free and few and (columns.kinds[column] is Kind.TEXT or (numbered and plausible)):
            return column
    remarks = columns.named(vocabulary.REMARK_COLUMNS | vocabulary.UNIT_COLUMNS | vocabulary.VALUE_COLUMNS)
    single = _has_one_reading(columns, free)
    for column in free:
        cells = columns.cells[column]
        if columns.kinds[column] is Kind.TEXT and column not in remarks and len(set(cells)) <= max(3, len(cells) / 2):
            distinct = len(set(zip(times, cells, strict=True)))
            tells_apart = repeats and distinct > len(set(times))
            # A column of events is mostly empty, and an arrow is no name.
            named = sum(any(map(str.isalnum, cell)) for cell in cells) >= 0.9 * len(cells)
            if (named and (tells_apart or single)) or (tells_apart and distinct == len(cells)):
                return column
    for column in free:
        if may_name_sensors(columns.name(column), columns.cells[column]):
            yes, no = (columns.options.spell("sensor_column", value) for value in (columns.name(column), "none"))
            raise BatchError(f"the column {columns.name(column)!r:.60} may tell sensors apart; pass {yes} or {no}")
    return None


def _has_one_reading(columns: Columns, free: list[int]) -> bool:
    """Whether a row holds one number or one place, perhaps with its accuracy and covariates."""
    stds = find_stated(columns, [c for c in columns.numeric if c in free], (), []).values()
    numbers = [c for c in free if columns.kinds[c] is Kind.NUMBER and not columns.is_counter(c) and c not in stds]
    names = [name for c in numbers if (name := columns.bare_name(c)) not in columns.covariates]
    moving = columns.spec.model.kind == "motion"
    return len(names) == 1 or (moving and all(axis_named(name, columns.spec) for name in names))


def _unit(columns: Columns, sensor: int | None) -> int | None:
    named = columns.named(vocabulary.UNIT_COLUMNS)
    return next((column for column in named if columns.kinds[column] is Kind.TEXT and column != sensor), None)


def _units_after_values(columns: Columns, time: tuple[int, ...]) -> dict[int, int]:
    """By column of numbers, the next one, if that is called a unit or holds nothing but units."""
    units = {}
    for column in columns.numeric:
        if column in time or (after := column + 1) not in columns.all or columns.kinds[after] is not Kind.TEXT:
            continue
        cells = {cell for cell in columns.cells[after] if kind_of(cell) is not Kind.MISSING}
        # Sensors are called A and C too.
        spelled = all(map(as_unit, cells)) and (len(cells) == 1 or max(map(len, cells)) > 1)
        named = not vocabulary.UNIT_COLUMNS.isdisjoint(words(columns.name(after)))
        if named or (spelled and squeezed(columns.name(after)) not in vocabulary.SENSOR_COLUMNS):
            units[column] = after
    return units


def _is_aside(columns: Columns, column: int) -> bool:
    """Whether a column of numbers holds something else than readings."""
    label = columns.header.labels[column]
    if columns.is_counter(column) or columns.is_time(column):
        return True
    wanted = not columns.wanted.isdisjoint(map(fold, (label.name, split_unit(label.name)[0])))
    return not wanted and (label.optional or describes_logger(label.name, columns.cells[column], columns.header.names))


def _without_numbers(columns: Columns, taken: Collection[int | None]) -> BatchError:
    cells = (cell for column in columns.all if column not in taken for cell in columns.cells[column][:5])
    if example := next((cell for cell in cells if PLAIN_NUMBER.match(cell)), None):
        return BatchError(f"cells such as {example!r:.40} are no numbers; export them without formatting or unit")
    return BatchError("has no column of numbers besides the time; give each sensor a column")


def _lengthen(columns: Columns, layout: Layout) -> Layout:
    """The layout with the other roles of a long table."""
    texts = [column for column in columns.all if columns.kinds[column] is Kind.TEXT and column != layout.sensor]
    main = [column for column in columns.named(vocabulary.VALUE_COLUMNS) if column in layout.values][:1]
    steps = [c for c in layout.optional if squeezed(columns.name(c)) in ("step", "sample") and not layout.time]
    return layout._replace(
        optional=set(layout.values) - set(main) if main else layout.optional,
        quantity=next((c for c in columns.named(vocabulary.QUANTITY_COLUMNS) if c in texts and main), None),
        step=next(iter(steps), None),
    )
