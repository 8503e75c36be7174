"""GPX 1.0 and 1.1: the points of all tracks in a file, as one receiver's table."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from xml.parsers import expat

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.decoding import Text
from sensorfuse_app.inputs.files.labels import Label
from sensorfuse_app.inputs.files.source import HEAD_ROWS, Row
from sensorfuse_app.inputs.files.stated import STD
from sensorfuse_app.inputs.files.table import Remark, Table
from sensorfuse_app.inputs.files.zones import UNIVERSAL

_START = re.compile(r"\s*(<\?xml\s|<!--|<!DOCTYPE\s|<(\w+:)?gpx[\s>])")
_PIECE = 2**20  # characters; Expat reads an unfinished tag again with each piece
_DEEPEST = 32  # elements; a point's extensions reach 7
_LONGEST_FIELD = 100  # characters
_BOUNDS = {"lat": 90.0, "lon": 180.0}
_OWN_FIELDS = ("time", "ele", "fix")
# What makes each a standard deviation along one axis, the best first. The estimator learns any further factor.
_ACCURACIES = {
    "accuracy_horizontal": 1 / math.sqrt(-2 * math.log(1 - 0.68)),  # OpenTracks: metres that hold 68% of the fixes
    "hAcc": 1.0,  # Apple's workout routes: metres, at a confidence that is not given
    "hdop": 3.0,  # a pure number that the error grows with; at 1, a phone under open sky is off by a few metres
}
_BROKEN_OFF = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


@dataclass
class _Point:
    line: int
    attributes: dict[str, str]
    fields: dict[str, str] = field(default_factory=dict)


def is_xml(start: str) -> bool:
    return bool(_START.match(start))


def read_gpx(text: Text) -> Table:
    usable = (point for point in _Parser().points(text) if isinstance(point, _Point) and not _flaw(point))
    if not (head := list(islice(usable, HEAD_ROWS))):
        raise BatchError(
            "has no track point (<trkpt>) with a time and a fix; routes and waypoints are plans, so export a recording"
        )
    # One kind for the whole file, since each has a scale of its own.
    kind = next((name for name in _ACCURACIES if any(_std(point, name) for point in head)), "")
    labels = [Label("time"), Label("lat", "°"), Label("lon", "°")]
    heights = any(point.fields.get("ele") for point in head)
    labels += [Label("ele", "m", optional=True)] * heights
    labels += [Label(f"{axis}.{STD}", alias=kind) for axis in _BOUNDS if kind]

    def rows() -> Iterator[Row | Remark]:
        for point in _Parser().points(text):
            if isinstance(point, Remark):
                yield point
            elif flaw := _flaw(point):
                yield Remark(point.line, flaw)
            else:
                cells = [point.fields["time"], *(_degrees(point, axis) for axis in _BOUNDS)]
                cells += [point.fields.get("ele", "")] * heights
                yield Row(point.line, cells + [_std(point, kind)] * (len(labels) - len(cells)))

    return replace(Table.of_rows("a GPX track", labels, rows), time=(0,), zone=UNIVERSAL, geographic=True)


def _flaw(point: _Point) -> str:
    if point.fields.get("fix") == "none":
        return "a point without a fix"
    return "" if point.fields.get("time") else "a point without a time"


def _degrees(point: _Point, axis: str) -> str:
    given, most = point.attributes.get(axis, ""), _BOUNDS[axis]
    if not abs(degrees := _number(given)) <= most:
        raise BatchError(
            f"line {point.line}: {axis}={given!r:.40} is no number from -{most:g} to {most:g}; mend or remove the point"
        )
    return repr(degrees)


def _std(point: _Point, kind: str) -> str:
    """Receivers write 0 or -1 where they know none."""
    stated = _number(point.fields.get(kind, ""))
    return repr(stated * _ACCURACIES[kind]) if stated > 0 else ""


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))  # some apps write their language's decimal mark
    except ValueError:
        return math.nan


class _Parser:
    """It keeps only the points of the piece in hand. Names go without their prefix, which is often undeclared."""

    def __init__(self) -> None:
        self._expat = parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler, parser.buffer_text = self._collect, True
        self._path: list[str] = []
        self._text = ""
        self._point: _Point | None = None
        self._done: list[_Point | Remark] = []
        self._lines_before = 0

    def points(self, text: Text) -> Iterator[_Point | Remark]:
        with text.open() as stream:
            start = stream.read(_PIECE)
            piece = start.lstrip()  # some exports have blanks before the declaration
            self._lines_before = start[: len(start) - len(piece)].count("\n")
            try:
                while piece:
                    self._expat.Parse(piece.rstrip("\0"), False)  # a memory card's padding after a power cut
                    yield from self._done
                    self._done, piece = [], stream.read(_PIECE)
                self._expat.Parse("", True)
            except expat.ExpatError as error:
                line = error.lineno + self._lines_before
                if error.code not in _BROKEN_OFF:
                    cause = f"line {line}: not valid XML ({expat.ErrorString(error.code)})"
                    raise BatchError(f"{cause}; mend it, or export the track again") from None
                self._done.append(Remark(line, "the file breaks off"))
        yield from self._done

    def _refuse_doctype(self, *_declaration: object) -> None:
        """Only there can entities be declared, which may swell without bound or name other files."""
        raise BatchError("has a <!DOCTYPE>, which GPX does not use; remove it, or export the track as GPX")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if not self._path and name != "gpx":
            raise BatchError(f"is XML of another kind than GPX (<{name:.40}>); export it as GPX or CSV")
        if len(self._path) == _DEEPEST:
            raise BatchError(f"has elements nested over {_DEEPEST} deep; export the track again")
        self._path.append(name)
        self._text = ""
        if name == "trkpt":
            self._point = _Point(self._expat.CurrentLineNumber + self._lines_before, attributes)

    def _collect(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:_LONGEST_FIELD]

    def _close(self, _tag: str) -> None:
        name = self._path.pop()
        if self._point is None:
            return
        if name == "trkpt":
            self._done.append(self._point)
            self._point = None
        elif name in _ACCURACIES or (name in _OWN_FIELDS and self._path[-1] == "trkpt"):
            self._point.fields[name] = self._text.strip()
