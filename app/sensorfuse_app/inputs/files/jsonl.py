"""JSON Lines, or one JSON array, with an object for each row."""

import json
import re
from collections.abc import Iterator
from typing import Any

import orjson

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.covariates import PREFIX
from sensorfuse_app.inputs.files.decoding import Text
from sensorfuse_app.inputs.files.source import MOST_COLUMNS, Chunk, Row, head_of, to_chunks
from sensorfuse_app.inputs.files.stated import STD

_ASIDES = ("//", "#", "```")
_START = re.compile(r'\s*(\[\s*)?\{\s*["}]')
_BATCH_SECTIONS = ("readings", "control")


def is_json(start: str) -> bool:
    return bool(_START.match("".join(line for line in start.splitlines() if not line.lstrip().startswith(_ASIDES))))


class JsonLines:
    form = "JSON"
    separator = ""

    def __init__(self, text: Text) -> None:
        self._text = text
        # A sensor may first appear in the last line, so the names take a pass of their own.
        names: dict[str, Any] = {}
        for line, record in self._records():
            names.update(record)
            if len(names) > MOST_COLUMNS:
                raise BatchError(f"line {line}: over {MOST_COLUMNS} different keys; use the same keys in every line")
        self.names = list(names)
        self.head = head_of(self._rows())

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        return to_chunks(self._rows(), first_line, width)

    def _rows(self) -> Iterator[Row]:
        for line, record in self._records():
            yield Row(line, [_cell(record[name]) if name in record else "" for name in self.names])

    def _records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for line, value in self._values():
            for item in value if isinstance(value, list) else [value]:
                if not isinstance(item, dict):
                    raise BatchError(f'line {line}: must be an object, such as {{"time": 0, "a": 20.1, "b": 20.6}}')
                for record in _unstack(item, line):
                    yield line, record

    def _values(self) -> Iterator[tuple[int, Any]]:
        with self._text.open() as stream:
            lines = ((number, line.strip()) for number, line in enumerate(stream, 1))
            content = ((number, line) for number, line in lines if line and not line.startswith(_ASIDES))
            for index, (number, line) in enumerate(content):
                if index == 0 and (line.startswith("[") or line == "{"):  # one document over many lines
                    yield number, _parse("\n".join([line, *(rest for _, rest in content)]), number)
                else:
                    yield number, _parse(line.removesuffix(","), number)


def _parse(text: str, line: int) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    try:
        return json.loads(text)  # it takes the NaN and Infinity that Python programs write
    except json.JSONDecodeError as error:
        cause = f"line {line + error.lineno - 1}: not valid JSON ({error.msg}, column {error.colno})"
    except (ValueError, RecursionError):
        cause = f"line {line}: the JSON is nested too deeply or has too long a number"
    raise BatchError(f"{cause}; mend or remove the line")


def _unstack(item: dict[str, Any], line: int) -> list[dict[str, Any]]:
    """The rows in an object: one, unless it is a batch of the HTTP API with lists."""
    if not isinstance(item.get("readings"), dict):
        return [_flatten(item)]
    record = {"time": item["time"]} if "time" in item else {}
    for section in _BATCH_SECTIONS:
        if isinstance(item.get(section), dict):
            record |= _flatten(item[section])
    columns = {name: value if isinstance(value, list) else [value] for name, value in record.items()}
    count = max(map(len, columns.values()), default=0)
    columns |= {name: value if isinstance(value, list) else [value] * count for name, value in _beside(item).items()}
    if len(set(map(len, columns.values()))) > 1:
        raise BatchError(f"line {line}: the lists differ in length; fill them up with null")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _beside(batch: dict[str, Any]) -> dict[str, Any]:
    """Its stds and covariates under the names that a table gives them."""
    sections = {key: section for key, section in batch.items() if type(section) is dict}
    found = _flatten(sections.get("covariates", {}), PREFIX)
    for sensor, given in sections.get("std", {}).items():
        channels = batch["readings"].get(sensor)
        each = dict.fromkeys(channels, given) if type(channels) is dict and type(given) is not dict else given
        found |= {f"{name}.{STD}": value for name, value in _flatten({sensor: each}).items()}
    return found


def _flatten(item: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    flat = {}
    for key, value in item.items():
        if type(value) is dict and depth < 8:
            flat.update(_flatten(value, f"{prefix}{key}.", depth + 1))
        else:
            flat[prefix + key] = value
    return flat


def _cell(value: Any) -> str:
    if value is None:
        return "null"
    return "[…]" if isinstance(value, list | dict) else str(value)
