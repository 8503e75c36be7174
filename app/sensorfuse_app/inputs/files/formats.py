"""Which format a file is in, going by its content and never by its name."""

import gzip
import zlib
from dataclasses import replace
from typing import IO, cast

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.decoding import Text
from sensorfuse_app.inputs.files.gpx import is_xml, read_gpx
from sensorfuse_app.inputs.files.jsonl import JsonLines, is_json
from sensorfuse_app.inputs.files.known import recognise
from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.parquet import Parquet
from sensorfuse_app.inputs.files.table import Table
from sensorfuse_app.inputs.files.workbook import Workbook

_START_BYTES = 2**16
_GZIP = b"\x1f\x8b"
_MARKUP_SHARE = 8  # a workbook is about this many times the size of its table as text
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file; save it as xlsx or CSV",
    _GZIP: "is compressed twice; unpack it first",
    b"\xfd7zXZ\0": "is compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd; unpack it first",
    b"%PDF-": "is a PDF file; export the table as CSV",
}


def open_table(file: IO[bytes], options: Options, notes: list[str], most_bytes: float) -> Table:
    """`file` must be seekable. `most_bytes` bounds what a compressed format may unpack to."""
    if not _start(file).startswith(_GZIP):
        return _table(file, options, notes, most_bytes)
    table = _table(_unpacked(file, most_bytes / _MARKUP_SHARE), options, notes, most_bytes)
    return replace(table, form=f"{table.form}, compressed with gzip")


def _start(file: IO[bytes]) -> bytes:
    file.seek(0)
    return file.read(_START_BYTES)


def _table(file: IO[bytes], options: Options, notes: list[str], most_bytes: float) -> Table:
    start = _start(file)
    for mark, message in _REFUSED.items():
        if start.startswith(mark):
            raise BatchError(message)
    if start.startswith(b"PK\x03\x04"):
        return recognise(Content(Workbook(file, options, most_bytes), options))
    if start.startswith(b"PAR1\x15"):
        return recognise(Content(Parquet(file, most_bytes), options))
    text = Text(file, start, options, notes)
    with text.open() as stream:
        beginning = stream.read(4096)
    if is_xml(beginning):
        return read_gpx(text)
    return recognise(Content(JsonLines(text) if is_json(beginning) else text, options))


def _unpacked(file: IO[bytes], most_bytes: float) -> IO[bytes]:
    """It is read to the end once, so that no later pass meets the damage or the size."""
    file.seek(0)
    stream = gzip.GzipFile(fileobj=file, mode="rb")
    try:
        while stream.read(2**20):
            if stream.tell() > most_bytes:
                raise BatchError(f"unpacks to over {most_bytes:,.0f} bytes, which is too large; send it in parts")
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise BatchError(
            "is a damaged or unfinished gzip file; copy it again, or save what is left with zcat"
        ) from None
    return cast(IO[bytes], stream)
