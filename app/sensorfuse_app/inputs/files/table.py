"""A plain table: a header, and under it rows of text. Every format is brought to this."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from sensorfuse_app.inputs.files import source
from sensorfuse_app.inputs.files.header import Header
from sensorfuse_app.inputs.files.labels import Label
from sensorfuse_app.inputs.files.source import Chunk, Row, Source, head_of, to_chunk
from sensorfuse_app.inputs.files.zones import Zone


class Remark(NamedTuple):
    """A line that is no row of readings. The summary counts it as skipped."""

    line: int
    text: str


@dataclass(frozen=True)
class Table:
    form: str  # for the summary
    header: Header
    chunks: Callable[[], Iterator[Chunk]]  # each call starts anew
    separator: str = ""
    # What a known format settles, and the general reader has to find out.
    time: tuple[int, ...] | None = None
    zone: Zone | None = None
    geographic: bool = False  # it is a track on the Earth

    @classmethod
    def of_source(cls, rows: Source, header: Header) -> "Table":
        return cls(rows.form, header, lambda: rows.chunks(header.first_line, len(header.labels)), rows.separator)

    @classmethod
    def of_rows(cls, form: str, labels: list[Label], rows: Callable[[], Iterator[Row | Remark]]) -> "Table":
        def chunks() -> Iterator[Chunk]:
            remaining = rows()
            while group := list(islice(remaining, max(1, source.CHUNK_CELLS // len(labels)))):
                yield _chunk(group, len(labels))

        return cls(form, Header.of(labels, head_of(row for row in rows() if isinstance(row, Row))), chunks)

    def labelled(self, form: str, labels: Iterable[Label]) -> "Table":
        return replace(self, form=form, header=replace(self.header, labels=list(labels)))

    def edited(self, edit: Callable[[list[str]], list[str] | None]) -> "Table":
        """With `edit` applied to each row. It returns None for a row that is only a remark."""

        def chunks() -> Iterator[Chunk]:
            for chunk in self.chunks():
                rows: list[Row | Remark] = []
                for index, line in enumerate(chunk.lines):
                    cells = edit(written := chunk.row(index))
                    rows.append(Remark(line, " ".join(filter(None, written))) if cells is None else Row(line, cells))
                yield _chunk(rows, len(self.header.labels))._replace(surplus=chunk.surplus, cut=chunk.cut)

        sample = [cells for row in self.header.rows if (cells := edit(row)) is not None]
        return replace(self, header=replace(self.header, rows=sample or self.header.rows), chunks=chunks)


def _chunk(rows: list[Row | Remark], width: int) -> Chunk:
    data = [row for row in rows if isinstance(row, Row)]
    chunk = to_chunk(data, width) if data else Chunk((), [()] * width)
    return chunk._replace(remarks=[Row(row.line, [row.text]) for row in rows if isinstance(row, Remark)])
