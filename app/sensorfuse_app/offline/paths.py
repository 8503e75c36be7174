"""The files that the command reads and writes."""

import json
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from sensorfuse import SensorfuseError, Spec, SpecError
from sensorfuse_app.inputs.files.decoding import decoded
from sensorfuse_app.inputs.files.names import tidy
from sensorfuse_app.inputs.files.recording import File

STANDARD = "-"


def input_files(names: Sequence[str]) -> list[File]:
    paths = [Path(name) for name in names]
    for place, (name, path) in enumerate(zip(names, paths, strict=True)):
        if name != STANDARD and (path.is_dir() or not path.exists()):
            cause = f"is a folder; name the files in it, as in {path / '*.csv'}" if path.is_dir() else "no such file"
            raise SensorfuseError(f"{name}: {cause}")
        if any(name == earlier or _same_file(name, earlier) for earlier in names[:place]):
            raise SensorfuseError(f"{name}: is given twice; give each file once")
    labels = list(map(_stem, paths))
    for longer in ([f"{path.absolute().parent.name}/{_stem(path)}" for path in paths], list(names)):
        labels = labels if len(set(labels)) == len(labels) else longer
    labels = list(map(tidy, labels))
    return [
        File(*(("standard input", "stdin") if name == STANDARD else (name, label)), partial(_open, name))
        for name, label in zip(names, labels, strict=True)
    ]


def size_of(file: File) -> int | None:
    path = Path(file.name)
    return path.stat().st_size if path.is_file() else None


def read_spec(name: str | None) -> Spec:
    if name is None:
        return Spec.from_dict({})
    try:
        return Spec.from_dict(json.loads(decoded(Path(name).read_bytes())))
    except SpecError as error:
        raise SpecError(f"{name}: {error}") from None
    except ValueError as error:
        raise SpecError(f'{name}: not valid JSON ({error}); a spec looks like {{"sensors": ["a", "b"]}}') from None
    except OSError as error:
        raise SpecError(f"--spec {name}: {error.strerror}; give the path of a JSON file") from None


def check_output(flag: str, name: str, others: Sequence[str]) -> None:
    """Refuse at once what would fail, or destroy an input, after all the work."""
    path = Path(name)
    if any(_same_file(name, other) for other in others):
        raise SensorfuseError(f"{flag} {name} would overwrite another file of this command; choose another name")
    if path.is_dir() or not path.resolve().parent.is_dir():
        cause = "is a folder" if path.is_dir() else "is in a folder that does not exist"
        raise SensorfuseError(f"{flag} {name} {cause}; name a file in an existing folder")


@contextmanager
def whole_or_nothing(name: str) -> Iterator[IO[bytes]]:
    """A file that takes its name only once it is complete."""
    if name == STANDARD:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if Path(name).exists() and not Path(name).is_file():  # a device or a pipe must not be replaced
        with Path(name).open("wb") as stream:
            yield stream
        return
    path = Path(name).resolve()
    partial_path = path.with_name(f".{path.name[:100]}.{os.getpid()}.partial")
    try:
        with partial_path.open("xb") as stream:
            yield stream
        with suppress(FileNotFoundError):
            shutil.copymode(path, partial_path)
        partial_path.replace(path)
    finally:
        partial_path.unlink(missing_ok=True)


@contextmanager
def _open(name: str) -> Iterator[IO[bytes]]:
    if name == STANDARD:
        yield from _seekable(sys.stdin.buffer)
        return
    with Path(name).open("rb") as stream:
        yield from [stream] if stream.seekable() else _seekable(stream)


def _seekable(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    with TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        yield copy


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def _same_file(name: str, other: str) -> bool:
    if name == STANDARD:
        return False
    with suppress(OSError, ValueError):
        return os.path.samestat(
            Path(name).stat(), os.fstat(sys.stdin.fileno()) if other == STANDARD else Path(other).stat()
        )
    return Path(name).resolve() == Path(other).resolve()
