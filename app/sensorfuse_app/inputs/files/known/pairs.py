"""Logs that name each reading: the Arduino plotter's `north:20.1,south:20.6`, logfmt, `Temperature = 20.1 *C`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from sensorfuse.errors import BatchError
from sensorfuse_app.inputs.files.dialect import SPACES
from sensorfuse_app.inputs.files.known.content import Content
from sensorfuse_app.inputs.files.known.pair_syntax import UNNAMED, Pairs, parse_pairs
from sensorfuse_app.inputs.files.labels import labels_of
from sensorfuse_app.inputs.files.names import fold, tidy
from sensorfuse_app.inputs.files.numbers import is_number
from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.source import MOST_COLUMNS, Row
from sensorfuse_app.inputs.files.table import Remark, Table

_ASSIGNMENT = re.compile(r"[^\W\d]\w*=[-+]?\d")
_RARE = 0.1  # of the lines; what is rarer is a logger's message or a garbled line


def recognise(content: Content) -> Table | None:
    comma = content.options.decimal == "comma"
    start = [(text, parse_pairs(text, comma)) for text in content.start]
    counts = Counter(key for _, pairs in start for key in _numbered(pairs))
    # The title lines of a table have keys too, but each only once.
    usual = {key for key, count in counts.items() if count > 1 or len(start) == 1}
    lines = [(text, pairs) for text, pairs in start if usual.intersection(_numbered(pairs))]
    if len(lines) <= _rows_of_table(start, usual) or _has_header(content.start, lines):
        _refuse_other_logs(content)
        return None
    _refuse_unnamed(lines, content.options)
    _refuse_headings(start)
    stamped = 2 * sum(bool(pairs.time) for _, pairs in lines) > len(lines)
    keys = _keys(content, comma)
    names = ["received" if "time" in map(fold, keys) else "time"] * stamped + list(map(tidy, keys))
    labels = [label._replace(optional=label.name == UNNAMED) for label in labels_of(names)]
    table = Table.of_rows("a log of named readings", labels, lambda: _rows(content, keys, stamped, comma))
    return replace(table, time=(0,) if stamped else None)


def _numbered(pairs: Pairs) -> list[str]:
    return [key for key, value in pairs.values.items() if is_number(value) and key != UNNAMED]


def _rows_of_table(start: list[tuple[str, Pairs]], usual: set[str]) -> int:
    """How many lines have digits and no key. A heading such as `Sensor 1` counts once, however often it comes."""
    others = [text for text, pairs in start if usual.isdisjoint(_numbered(pairs)) and any(map(str.isdigit, text))]
    headings = [text for text in others if text[0].isalpha() and not set(text) & set(",;\t")]
    return len(others) - len(headings) + len(set(headings))


def _has_header(start: list[str], lines: list[tuple[str, Pairs]]) -> bool:
    """A table under a row of names may have cells such as `probe:1`."""
    text, pairs = lines[-1]
    same_cells = any(start[0].count(mark) == text.count(mark) > 0 for mark in ",;\t")
    return bool(pairs.rest) and same_cells and set(start[0]).isdisjoint(":=")


def _refuse_other_logs(content: Content) -> None:
    """Read as a table of words, such a log would give up its process numbers and not its readings."""
    lines = list(filter(_ASSIGNMENT.search, content.start))
    if 2 * len(lines) <= len(content.start):
        return
    if (separator := content.source.separator) == SPACES or separator not in lines[-1]:
        raise BatchError(f"the start of lines such as {lines[-1]!r:.80} is not understood; keep only a time there")


def _refuse_unnamed(lines: list[tuple[str, Pairs]], options: Options) -> None:
    unnamed = [(text, pairs.rest) for text, pairs in lines if pairs.rest]
    if len(unnamed) > max(2, _RARE * len(lines)) or len(unnamed) == len(lines):
        text, rest = unnamed[-1]
        raise BatchError(
            f"{rest!r:.40} in {text!r:.80} has no name of its own; print each reading as name=value, or pass "
            f"{options.spell('decimal', 'comma')} if the numbers have decimal commas"
        )


def _refuse_headings(start: list[tuple[str, Pairs]]) -> None:
    """A key does not tell whose a reading is, if it comes now after `Sensor 1` and now after `Sensor 2`."""
    headings: dict[str, Counter[str]] = defaultdict(Counter)
    heading = ""
    for text, pairs in start:
        if keys := _numbered(pairs):
            headings[keys[0]][heading] += 1
            for key in keys[1:] if " " in keys[0] else ():
                headings[key][keys[0]] += 1
        heading = "" if keys else " ".join(text.replace(pairs.time, "").strip("[]->: ").split())
    for key, seen in headings.items():
        owners = [name for name, count in seen.items() if count > max(1, _RARE * seen.total())]
        if len(owners := [name for name in owners if any(map(str.isalpha, name))]) > 1:
            raise BatchError(
                f"{key!r:.40} follows both {owners[0]!r:.40} and {owners[1]!r:.40}, so it may be from several sensors; "
                "give each sensor's readings names of their own"
            )


def _keys(content: Content, comma: bool) -> list[str]:
    """A sensor may first appear in the last line, so the names take a pass of their own."""
    counts: Counter[str] = Counter()
    for line in content.lines():
        if not (pairs := parse_pairs(line.text, comma)).rest and _numbered(pairs):
            counts.update(pairs.values.keys())
        if len(counts) > 10 * MOST_COLUMNS:
            raise BatchError(f"line {line.number}: far too many different keys; use the same keys in every line")
    # A board's boot messages have keys too, and so has what is left of a garbled line. They come once or twice.
    most = max(counts.values(), default=0)
    fewest = 1 if most <= 2 else 2 if _RARE * most < 2 else 3
    return [key for key, count in counts.items() if count >= fewest]


def _rows(content: Content, keys: list[str], stamped: bool, comma: bool) -> Iterator[Row | Remark]:
    """Without times, lines make one row until a key comes again."""
    known = set(keys)
    widths: dict[str, int] = {}  # of the latest line that began with each key
    row: dict[str, str] = {}
    first = 0
    for number, text, ended in content.lines():
        time, values, rest = parse_pairs(text, comma)
        lead = next(iter(values), "")
        cut = not ended and len(values) < widths.get(lead, 0)
        widths[lead] = len(values)
        if rest or cut or known.isdisjoint(values) or (stamped and not time):
            yield Remark(number, text)
            continue
        if left_out := [f"{key}={value}" for key, value in values.items() if key not in known]:
            yield Remark(number, " ".join(left_out))
        if stamped:
            yield Row(number, [time, *(values.get(key, "") for key in keys)])
            continue
        if not row.keys().isdisjoint(values):
            yield Row(first, [row.get(key, "") for key in keys])
            row = {}
        first, row = first if row else number, row | values
    if row:
        yield Row(first, [row.get(key, "") for key in keys])
