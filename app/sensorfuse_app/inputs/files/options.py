"""What a user can say about a file, and how a message names the way to say it."""

import codecs
import csv
import io
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Self
from urllib.parse import quote
from zoneinfo import ZoneInfo

from sensorfuse.errors import BatchError, suggest
from sensorfuse.spec import Spec

QUERY_OPTIONS: dict[str, str] = {
    "columns": "The columns or sensors to fuse, separated by commas. A name that several columns share, such as "
    "Temperature, takes them all, unless it stands in double quotes; two such names make two channels.",
    "covariates": "The columns that affect the sensors without being the signal, such as rh,temp; NAME=COLUMN for one "
    "that the spec calls otherwise; or none. By default those that the spec's `effects` name.",
    "std_column": "What the columns of stated standard deviations are called, or end in, if not std; or none.",
    "time_column": "The column of times; a date and a time column, separated by a comma; or none.",
    "sensor_column": "The column that says which sensor a row is from; or none.",
    "dates": "How to read ambiguous dates: dmy, mdy or ymd; for numbers, serial (a spreadsheet's days) or seconds.",
    "timezone": "The zone of times whose offset the file does not give, such as Europe/Berlin. By default the "
    "spec's, or UTC.",
    "decimal": "The decimal mark, point or comma, where a number such as 1,234 leaves it open.",
    "encoding": "The text encoding, such as cp1251, if it is not UTF-8, UTF-16 or Windows-1252.",
    "sheet": "The sheet of a workbook that has several tables.",
    "header_line": "The number of the line with the columns' names, or none. The table ends where another begins.",
    "data_line": "The number of the first line of readings. Nothing above it is taken for one.",
    "unreadable": "What to do at a time, a number or a row that cannot be read: stop, or skip and count it.",
}
NONE = "none"
CHOICES = {"dates": ("dmy", "mdy", "ymd", "serial", "seconds"), "decimal": ("point", "comma")}
CHOICES |= {"unreadable": ("stop", "skip")}
_LINE = re.compile("[1-9][0-9]{0,8}")
_NOT_CHARACTER_SETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined"}


@dataclass(frozen=True)
class Options:
    """An empty text leaves the matter to the reader."""

    columns: str = ""
    covariates: str = ""
    std_column: str = ""
    time_column: str = ""
    sensor_column: str = ""
    dates: str = ""
    timezone: str = ""
    decimal: str = ""
    encoding: str = ""
    sheet: str = ""
    header_line: str = ""
    data_line: str = ""
    unreadable: str = ""
    in_query: bool = False
    reference: str = ""  # only the command line has it: a session's spec names its own
    command: str = ""  # the command line without `--columns`, if it can be run again

    @classmethod
    def parse(cls, given: Mapping[str, str], *, in_query: bool) -> Self:
        for name in given:
            if name not in QUERY_OPTIONS:
                raise BatchError(f"unknown query parameter {name!r:.60}; {suggest(name, QUERY_OPTIONS)}")
        texts = {name: text.strip().lower() if name in CHOICES else text.strip() for name, text in given.items()}
        options = cls(**texts, in_query=in_query)
        options._check()
        return options

    @property
    def first_line(self) -> int:
        """Where the user says that the table starts; 0 if that is to be found out."""
        return next((int(line) for line in (self.header_line, self.data_line) if line.isdecimal()), 0)

    @property
    def skips(self) -> bool:
        return self.unreadable == "skip"

    def spell(self, name: str, value: str = "") -> str:
        """The option as the user would type it: `--dates dmy` or `?dates=dmy`."""
        if self.in_query:
            return f"?{name}={quote(value, safe=',/', errors='replace')}"
        flag = f"--{name.replace('_', '-')}"
        return f"{flag}{'=' if value.startswith('-') else ' '}{shell_word(value)}" if value else flag

    def zone(self, spec: Spec) -> str | None:
        """The zone that the user has named, here or in the spec."""
        return self.timezone or (spec.timezone if spec.timezone != "UTC" else None)

    def _check(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value and value not in CHOICES.get(field.name, (value,)):
                choices = ", ".join(CHOICES[field.name])
                raise BatchError(f"{self.spell(field.name)} cannot be {value!r:.60}; use one of {choices}")
        for name, line in (("header_line", self.header_line), ("data_line", self.data_line)):
            if line and not _LINE.fullmatch(line) and (name, line.lower()) != ("header_line", NONE):
                raise BatchError(f"{self.spell(name)} cannot be {line!r:.60}; use a line's number, counted from 1")
        if self.header_line.isdecimal() and self.data_line and int(self.data_line) <= int(self.header_line):
            raise BatchError(f"{self.spell('data_line')} must come after {self.spell('header_line')}")
        try:
            ZoneInfo(self.timezone or "UTC")
        except (KeyError, ValueError, OSError):
            example = self.spell("timezone", "Europe/Berlin")
            raise BatchError(f"{self.timezone!r:.60} is no time zone; use an IANA name, as in {example}") from None
        if self.encoding and not _is_character_set(self.encoding):
            example = self.spell("encoding", "cp1251")
            raise BatchError(f"{self.encoding!r:.60} is no text encoding; use a name as in {example}")


def shell_word(text: str) -> str:
    """The text as one argument. Double quotes are used where they are safe, because Windows knows no others."""
    if re.fullmatch(r"[\w,./:+-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'


def join_list(names: Iterable[str]) -> str:
    """What `split_list` takes apart."""
    return ",".join('"' + name.replace('"', '""') + '"' if re.search('[,"]', name) else name for name in names)


def split_list(text: str) -> list[str]:
    """The names in an option. One that holds a comma stands in double quotes."""
    cells = next(csv.reader([" ".join(text.split())[:100_000]], skipinitialspace=True), [])
    return list(dict.fromkeys(cell.strip() for cell in cells if cell.strip()))


def _is_character_set(name: str) -> bool:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except (LookupError, ValueError):
        return False
    return codecs.lookup(name).name not in _NOT_CHARACTER_SETS
