"""One pass over a table, which checks every row and puts the readings in the spool."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np

from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.errors import BatchError
from sensorfuse.spec import LARGEST_NUMBER, Spec
from sensorfuse.stopping import stop_if_wanted
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.clock import settle_clock
from sensorfuse_app.inputs.files.dates import DAY, group_rows
from sensorfuse_app.inputs.files.dialect import SPACES
from sensorfuse_app.inputs.files.layout import find_layout
from sensorfuse_app.inputs.files.names import tidy
from sensorfuse_app.inputs.files.numbers import COMMA, Parsed, number_styles
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.series import Parts, Series
from sensorfuse_app.inputs.files.sieve import Sieve
from sensorfuse_app.inputs.files.source import MOST_COLUMNS, Chunk
from sensorfuse_app.inputs.files.spool import Spool
from sensorfuse_app.inputs.files.table import Table
from sensorfuse_app.inputs.files.timing import TimeReader, Times
from sensorfuse_app.inputs.files.units import as_unit
from sensorfuse_app.inputs.files.wallclock import LocalTime, TimeOfDay
from sensorfuse_app.inputs.files.zones import zone_in, zone_in_titles

_JOINT = "\x1f"
_MOST_SERIES = 20_000


@dataclass
class _Group:
    """The series that share rows: all of a wide table's, or one sensor's in a long one."""

    series: list[Series]
    clock: LocalTime | TimeOfDay
    rows: int = 0
    units: dict[int, str] = field(default_factory=dict)  # by place among the series, as a column of units gives them
    numbers: tuple[int, ...] = field(init=False)

    def __post_init__(self) -> None:
        self.numbers = tuple(series.number for series in self.series)

    def take_units(self, place: int, cells: Sequence[str], lines: Sequence[int], rows: Indices) -> None:
        series = self.series[place]
        first_rows = {cells[row].strip(): row for row in reversed(rows.tolist())}
        for cell, row in sorted(first_rows.items(), key=lambda entry: entry[1]):
            if kind_of(cell) is Kind.MISSING or (unit := as_unit(cell) or cell) == (known := self.units.get(place)):
                continue
            self.units[place], series.label = unit, series.label._replace(unit=unit)
            if known and not series.problem:
                series.problem = f"line {lines[row]}: has both {known!r:.20} and {unit!r:.20}; convert to one unit"


class Scan:
    def __init__(self, table: Table, options: Options, spec: Spec, notes: list[str]) -> None:
        self._table, self._options, self._notes = table, options, notes
        self._header = header = table.header
        self._layout = layout = find_layout(table, options, spec, notes)
        numeric = [*layout.values, *layout.time[:1]]
        styles = number_styles([header.sample(column) for column in numeric], table.separator, options)
        self._styles = dict(zip(numeric, styles, strict=True))
        self._refuse_doubtful_commas()
        self._std_places = {layout.values.index(column) for column in layout.stated.values()}
        self._time = TimeReader(header, layout.time, styles[-1], table.chunks(), notes) if layout.time else None
        stated = next(filter(None, (zone_in(header.said_of(column)) for column in layout.time)), None)
        self._clock = settle_clock(stated or table.zone or zone_in_titles(header.titles), options.zone(spec), options)
        self._has_local_times = False
        self._groups: dict[tuple[str, str], _Group] = {}
        self.timed = bool(layout.time)
        self.rows = 0
        self.sieve = Sieve(header, layout, options)
        self.ignored = [header.names[column] for column in layout.ignored if header.names[column]]

    @property
    def timing(self) -> str:
        if self._time is None:
            return "no times"
        return "times of day" if self._time.clock_only else "times"

    @property
    def zone(self) -> tzinfo:
        """The one that the header or the user names, or else the cells' offset. It is known once `run` has run."""
        offset = self._time.least_offset if self._time else None
        if self._clock.zone is UTC and offset and abs(offset) < DAY:
            return timezone(timedelta(seconds=offset))
        return self._clock.zone

    @property
    def account(self) -> str:
        """How the file was understood. It is complete once `run` has."""
        layout, shown = self._layout, self._header.shown
        after_numbers = any(map(str.isdigit, self._header.titles))
        parts = [self._table.form + f", from line {self._header.first_line}" * after_numbers]
        if self._time is None:
            parts.append("no times, so each row is a step")
        else:
            columns = ", ".join(f"{shown(column)!r:.40}" for column in layout.time)
            ways = (self._time.account, self._clock.account * self._has_local_times)
            parts.append(", ".join([f"times from {columns}", *filter(None, ways)]))
        if layout.sensor is not None:
            parts.append(f"sensors named by {shown(layout.sensor)!r:.40}")
        if any(self._styles[column].mark == COMMA for column in layout.values):
            parts.append("decimal commas")
        return "; ".join(parts)

    def run(self, label: str, spool: Spool, series: list[Series]) -> Iterator[int]:
        """Appends to `series`, and yields each chunk's number of rows."""
        for chunk in self._table.chunks():
            stop_if_wanted()
            self.sieve.count_remarks(chunk)
            if not chunk.lines:
                continue
            parsed = [self._styles[column].parse(chunk.columns[column]) for column in self._layout.values]
            values = np.column_stack([column.values for column in parsed])
            values[~(np.abs(values) <= LARGEST_NUMBER)] = np.nan
            times, kept = self._rows_of_data(chunk, values)
            kept = self.sieve.without_surplus(chunk, kept)
            for rows, group in self._grouped(chunk, np.flatnonzero(kept), label, series):
                self._account(group, chunk, rows, values[rows], parsed)
                spool.add(group.numbers, *self._timed(group, chunk, times, rows, values[rows]))
            self.sieve.count_cut(chunk)
            self.rows += int(kept.sum())
            yield int(kept.sum())
        if not self.rows:
            raise BatchError(self.sieve.first_complaint or "has no rows of readings")
        origin = min((group.clock.origin for group in self._groups.values()), default=0.0)
        for group in self._groups.values():
            for time, values in group.clock.finish():
                spool.add(group.numbers, time, values)
            spool.shift(group.numbers, -origin)

    def _rows_of_data(self, chunk: Chunk, values: Matrix) -> tuple[Times | None, Mask]:
        if self._time is None:
            return None, self.sieve.untimed(chunk, values)
        cells = self._time.cells(chunk)
        times = self._time.read(cells)
        kept = ~np.isnan(times.seconds)
        if not self._has_local_times and times.local[kept].any():
            if self._clock.problem:
                raise BatchError(self._clock.problem)
            self._has_local_times = True
            self._notes.extend(filter(None, [self._clock.note]))
        return times, self.sieve.timed(chunk, values, kept, cells, self._time.complaint)

    def _refuse_doubtful_commas(self) -> None:
        """In `10:00:00 48,50` the comma may as well part two readings."""
        if self._table.separator != SPACES or any(self._header.names) or self._options.decimal:
            return
        if len(values := self._layout.values) == 1 and self._styles[values[0]].mark == COMMA:
            example = next((cell for cell in self._header.sample(values[0]) if COMMA in cell), "")
            raise BatchError(
                f"{example!r:.40} may be one reading or two; pass {self._options.spell('decimal', 'comma')} for one, "
                "or put the same separator between all the cells"
            )

    def _grouped(self, chunk: Chunk, kept: Indices, label: str, series: list[Series]) -> list[tuple[Indices, _Group]]:
        layout = self._layout
        if layout.sensor is None:
            return [(kept, self._group(("", ""), chunk, kept, label, series))] if len(kept) else []
        keys = chunk.columns[layout.sensor]
        if layout.quantity is not None:
            keys = list(map(_JOINT.join, zip(keys, chunk.columns[layout.quantity], strict=True)))
        groups = []
        for key, places in group_rows([keys[row] for row in kept.tolist()]).items():
            rows = kept[places]
            sensor, _, quantity = map(tidy, key.partition(_JOINT))
            groups.append((rows, self._group((sensor or "unnamed", quantity), chunk, rows, label, series)))
        return groups

    def _group(self, key: tuple[str, str], chunk: Chunk, rows: Indices, label: str, series: list[Series]) -> _Group:
        if key not in self._groups:
            if len(self._groups) >= min(MOST_COLUMNS, _MOST_SERIES // len(self._layout.values)):
                fix = self._options.spell("sensor_column")
                raise BatchError(f"names over {len(self._groups)} sensors; pass {fix} with the right column, or none")
            first = len(series)
            for column in self._layout.values:
                optional = column in self._layout.optional
                name = key[1] if key[1] and not optional else self._label(column)
                own = self._header.labels[column]
                own = own._replace(name=name, unit=self._styles[column].unit or own.unit, optional=optional)
                series.append(Series(len(series), Parts(label, key[0], name), own))
            by_column = dict(zip(self._layout.values, series[first:], strict=True))
            for column, std in self._layout.stated.items():
                by_column[column].std = by_column[std]
            by_day = self._time is not None and self._time.clock_only
            self._groups[key] = _Group(series[first:], TimeOfDay() if by_day else LocalTime(self._clock, self._options))
        for column, unit in self._layout.units.items():
            self._groups[key].take_units(self._layout.values.index(column), chunk.columns[unit], chunk.lines, rows)
        return self._groups[key]

    def _label(self, column: int) -> str:
        name = self._header.shown(column)
        return f"{name} ({column + 1})" if self._header.names.count(name) > 1 else name

    def _timed(
        self, group: _Group, chunk: Chunk, times: Times | None, rows: Indices, values: Matrix
    ) -> tuple[Vector, Matrix]:
        if times is not None:
            return group.clock.convert(Times(times.seconds[rows], times.local[rows]), values)
        group.rows += len(rows)
        if (column := self._layout.step) is None:
            return np.arange(group.rows - len(rows), group.rows, dtype=np.float64), values
        steps = self._styles[column].parse([chunk.columns[column][row] for row in rows.tolist()]).values
        if not np.isfinite(steps).all():
            raise BatchError(f"line {chunk.lines[rows[np.isfinite(steps).argmin()]]}: has no step; add its number")
        return steps, values

    def _account(self, group: _Group, chunk: Chunk, rows: Indices, values: Matrix, parsed: Sequence[Parsed]) -> None:
        for place, (series, column) in enumerate(zip(group.series, self._layout.values, strict=True)):
            missing = rows[np.isnan(values[:, place])].tolist()
            series.readings += len(rows) - len(missing)
            cells, (_, words, problems) = chunk.columns[column], parsed[place]
            if words:
                for word, count in Counter(cells[row].strip() for row in missing if cells[row] in words).items():
                    if word:
                        series.words.add(repr(word[:30]), count)
            if problems and not series.problem:
                row = next((row for row in missing if cells[row] in problems), None)
                if row is not None:
                    place_in_file = f"line {chunk.lines[row]}, column {self._label(column)!r:.60}"
                    series.problem = f"{place_in_file}: {problems[cells[row]]}"
            if place in self._std_places and not series.problem and len(negative := rows[values[:, place] < 0]):
                series.problem = (
                    f"line {chunk.lines[negative[0]]}, column {self._label(column)!r:.60}: "
                    "a standard deviation cannot be negative; leave the cell empty where the sensor states none"
                )
