"""The table in a Parquet file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.source import CHUNK_CELLS, HEAD_ROWS, Chunk, Row, head_of

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_LONGEST_CELL = 500


class Parquet:
    form = "Parquet"
    separator = ""

    def __init__(self, file: IO[bytes], most_bytes: float) -> None:
        try:
            import pyarrow.parquet
        except ImportError:
            raise BatchError("is a Parquet file, which needs pyarrow: pip install 'sensorfuse[parquet]'") from None
        with _reading():
            metadata = pyarrow.parquet.read_metadata(file)
            size = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
            if max(size, 8 * metadata.num_rows * metadata.num_columns) > most_bytes:
                raise BatchError("the Parquet file unpacks to too much; send it in parts")
            leaves = [metadata.schema.column(place) for place in range(metadata.num_columns)]
            paths = [leaf.path for leaf in leaves if not leaf.max_repetition_level]  # a list is no reading
            # A text that many rows share is then held once.
            self._file = pyarrow.parquet.ParquetFile(file, metadata=metadata, read_dictionary=paths)
            self._paths = paths
            first = next(self._tables(HEAD_ROWS), None)
            names = [] if first is None else first.column_names
            self.names = ["" if name.startswith("__index_level_") else name for name in names]  # as pandas has it
            rows = zip(*map(_cells, first.columns), strict=True) if first is not None else iter(())
            self.head = head_of(Row(line, cells) for line, cells in enumerate(rows, 1))

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        line = 1
        with _reading():
            for table in self._tables(max(1, CHUNK_CELLS // width)):
                yield Chunk(range(line, line + table.num_rows), list(map(_cells, table.columns)))
                line += table.num_rows

    def _tables(self, rows: int) -> Iterator[Any]:
        import pyarrow

        for batch in self._file.iter_batches(rows, columns=self._paths, use_threads=False):
            table = pyarrow.Table.from_batches([batch])
            while any(pyarrow.types.is_struct(field.type) for field in table.schema):
                table = table.flatten()
            yield table


@contextmanager
def _reading() -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise BatchError("is a damaged Parquet file, or of a kind that cannot be read; save it as CSV") from error


def _cells(column: Any) -> list[str]:
    import pyarrow as pa

    column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        texts = [text[:_LONGEST_CELL] for text in _cells(pa.chunked_array([column.dictionary]))]
        return ["null" if place is None else texts[place] for place in column.indices.to_pylist()]
    if pa.types.is_timestamp(column.type) and column.type.tz:
        return [text + "Z" * (text != "null") for text in _texts(column.cast(pa.timestamp(column.type.unit)))]
    if pa.types.is_duration(column.type):
        seconds = column.cast(pa.int64()).to_numpy(zero_copy_only=False) / _PER_SECOND[column.type.unit]
        return list(map(repr, seconds.tolist()))
    return _texts(column)


def _texts(column: Any) -> list[str]:
    import pyarrow as pa

    try:
        return list(column.cast(pa.string()).fill_null("null").to_pylist())
    except pa.ArrowException:  # bytes, and other things that are neither numbers nor text
        return ["[…]"] * len(column)
