"""From bytes to text."""

import codecs
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.options import Options

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WINDOWS_FALLBACK = "sensorfuse.windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    wrong = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in wrong), error.end


# Digits are the same in every code page, so the choice can only affect names, and may be made byte by byte.
codecs.register_error(_WINDOWS_FALLBACK, _as_windows_1252)


class Text:
    """A file's text, to be read any number of times."""

    def __init__(self, file: IO[bytes], start: bytes, options: Options, notes: list[str]) -> None:
        self._file, self._options = file, options
        self._encoding = _marked(start) or options.encoding or _unmarked_utf16(start) or "utf-8"
        self._errors = _WINDOWS_FALLBACK if self._encoding.startswith("utf-8") else "strict"
        if self._encoding == "utf-8" and not _is_utf8(start):
            fix = options.spell("encoding")
            notes.append(f"the text is not UTF-8 and was read as Windows-1252; if names look wrong, pass {fix}")

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        """From the start, with every kind of line end as a newline."""
        self._file.seek(0)
        stream = io.TextIOWrapper(self._file, self._encoding, self._errors)
        try:
            yield stream
        except UnicodeError:
            fix = self._options.spell("encoding")
            raise BatchError(f"is not valid {self._encoding} text; name its encoding with {fix}") from None
        finally:
            if not self._file.closed:
                stream.detach()


def decoded(data: bytes) -> str:
    """A small file's text, however an editor saved it."""
    encoding = _marked(data) or _unmarked_utf16(data) or "utf-8"
    return data.decode(encoding, _WINDOWS_FALLBACK if encoding.startswith("utf-8") else "strict")


def without_padding(lines: Iterable[str]) -> Iterator[str]:
    """Memory cards pad a file with zeros after a power cut, and DOS ended it with Ctrl-Z."""
    return (line.strip("\0\x1a\ufeff") for line in lines)


def _marked(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(start: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return False
    return True
