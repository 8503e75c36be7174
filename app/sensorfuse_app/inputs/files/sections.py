"""Which rows are the table of readings, in a file that also has a preamble, notes or other tables.

A row of names starts a section, and the readings are the section with the most numbers.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.comments import is_comment
from sensorfuse_app.inputs.files.names import VALUE_COLUMNS, fold, is_time_name, quantity_of
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.source import Row

_SAMPLE = 50  # rows
_VALUES = (Kind.NUMBER, Kind.TIME)


@dataclass
class Section:
    top: int  # the line on which it starts
    headings: list[Row]  # the rows of words above its first row of values
    rows: list[Row] = field(default_factory=list)  # those with a number or a time
    ends: bool = False  # whether another follows

    @cached_property
    def kinds(self) -> list[Kind]:
        """What each column mostly holds."""
        sample = [row.cells for row in self.rows[-_SAMPLE:]]
        width = Counter(map(len, sample)).most_common(1)[0][0]
        found = (Counter(kind_of(cells[at]) for cells in sample if at < len(cells)) for at in range(width))
        return [max(counts, key=lambda kind: (kind is not Kind.MISSING, counts[kind])) for counts in found]

    @property
    def size(self) -> int:
        """About how many readings it has. `Serial,4711` is none."""
        return self.kinds.count(Kind.NUMBER) * sum(not _is_setting(row.cells) for row in self.rows)

    @property
    def header(self) -> Row | None:
        return max(self.headings, key=lambda row: (_names_time(row), len(_filled(row.cells))), default=None)

    def names(self) -> set[str]:
        """Those of its columns of numbers."""
        named = zip(self.header.cells if self.header else (), self.kinds, strict=False)
        return {fold(name) for name, kind in named if kind is Kind.NUMBER and name and not is_time_name(name)}

    def has_prose(self) -> bool:
        for column in (column for column, kind in enumerate(self.kinds) if kind is Kind.TEXT):
            cells = {row.cells[column] for row in self.rows if column < len(row.cells)}
            if 2 * sum(" " in cell and cell[0].isalpha() for cell in cells) > len(self.rows):
                return True
        return False


def main_section(head: Sequence[Row], options: Options) -> Section | None:
    """None if no row has a number or a time. With a line among the options, it is the first from there."""
    rows = [row for row in head if row.line >= options.first_line]
    sections = _joined(_sections([row for row in rows if not is_comment(row.cells)]) or _sections(rows))
    if len(sections) < 2 or options.first_line:
        return next(iter(sections), None)
    main = max(sections, key=lambda section: (section.size, section.top))
    for other in sections:
        if other is not main and other.size and _competes(other, main):
            first, second = sorted((section.header or section.rows[0]).line for section in (other, main))
            raise BatchError(another_table(first, second, options))
    return main


def another_table(first: int, second: int, options: Options) -> str:
    """Both are the lines of their headers."""
    one, other = (options.spell("header_line", str(line)) for line in (first, second))
    return f"line {second}: another table begins; choose one with {one} or {other}, or save each as a file of its own"


def _sections(rows: Sequence[Row]) -> list[Section]:
    sections: list[Section] = []
    words: list[Row] = []
    seen: set[tuple[str, ...]] = set()  # where files were joined, the header comes again
    for row in rows:
        if not _has_values(row.cells):
            words.append(row)
            continue
        headings = [one for one in words if _may_head(one.cells, row.cells) and tuple(one.cells) not in seen]
        if headings or not sections:
            sections.append(Section((headings if sections else rows)[0].line, headings))
            seen.update(tuple(one.cells) for one in headings)
        sections[-1].rows.append(row)
        words = []
    return sections


def _joined(sections: list[Section]) -> list[Section]:
    """A logger's message can look like a header. The rows then go on as they were."""
    joined = sections[:1]
    for section in sections[1:]:
        if _goes_on(joined[-1], section):
            joined[-1].rows += section.rows
        else:
            joined[-1].ends = True
            joined.append(section)
    return joined


def _goes_on(before: Section, after: Section) -> bool:
    timed = Kind.TIME in before.kinds and before.kinds.index(Kind.TIME) in _places(Kind.TIME, after)
    if timed and Kind.NUMBER in before.kinds and _names_time(before.header):
        return not _names_time(after.header)
    alike = len(before.kinds) == len(after.kinds) and all(
        one is other or Kind.MISSING in (one, other) for one, other in zip(before.kinds, after.kinds, strict=True)
    )
    preamble = not before.headings and not timed and len(before.rows) < len(after.rows)
    return alike and not preamble


def _competes(other: Section, main: Section) -> bool:
    """Whether a section may hold readings too."""
    large = bool(other.headings) and 2 * other.size > main.size and not other.has_prose()
    return large or bool(other.names() & main.names())


def _places(kind: Kind, section: Section) -> list[int]:
    return [place for place, own in enumerate(section.kinds) if own is kind]


def _has_values(cells: Sequence[str]) -> bool:
    """Sensors may be numbered, as in `time,1,2`."""
    if not any(kind_of(cell) in _VALUES for cell in cells):
        return False
    return not (is_time_name(cells[0]) and len(cells) > 2 and all(cell.isdigit() for cell in cells[1:]))


def _may_head(cells: Sequence[str], below: Sequence[str]) -> bool:
    names = {cell for cell in cells if kind_of(cell) is not Kind.MISSING}
    if len(below) == 1 and len(names) == 1:
        return bool(quantity_of(name := names.pop())) or fold(name) in VALUE_COLUMNS
    return len(names) > 1 and len(_filled(cells)) >= len(_filled(below)) - 1


def _is_setting(cells: Sequence[str]) -> bool:
    label, *rest = _filled(cells)
    return kind_of(label) is Kind.TEXT and (len(rest) < 2 or label.endswith(":"))


def _names_time(row: Row | None) -> bool:
    return row is not None and any(map(is_time_name, row.cells))


def _filled(cells: Sequence[str]) -> list[str]:
    return list(filter(None, cells))
