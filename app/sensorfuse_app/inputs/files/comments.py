"""Comments above a table, and the columns' names where they stand there."""

import re
from collections import defaultdict
from collections.abc import Sequence

from sensorfuse_app.inputs.files.cells import Kind, kind_of
from sensorfuse_app.inputs.files.dialect import COMMENT, SPACES, split_words
from sensorfuse_app.inputs.files.labels import Label, labels_of
from sensorfuse_app.inputs.files.names import fold, tidy
from sensorfuse_app.inputs.files.units import as_unit

# `name 2 = t090C: Temperature [deg C]`, `Column 3: Temperature (°C)` and `3. Temperature`
_NUMBERED = re.compile(r"([^\W\d_]*)[ _#(\[]*(\d{1,4})[)\]]?(?:\s*[=:.)-]\s*|\s+)([^\W\d_].*)")
_LEAD = re.compile(r"^[^\W\d_][\w ]*[=:]\s*")  # `Fields: time a b`
_LAST_IN_BRACKETS = re.compile(r"([^,(\[]+)[)\]]\s*$")


def is_comment(cells: Sequence[str]) -> bool:
    return COMMENT.match(" ".join(cells[:2])) is not None and kind_of(cells[0]) is Kind.TEXT


def numbered_labels(above: Sequence[Sequence[str]], width: int, separator: str) -> list[Label] | None:
    """From lines that each give a column's number and its name, if there is one for every column."""
    lists: dict[str, dict[int, str]] = defaultdict(dict)
    for cells in above:
        if match := _NUMBERED.fullmatch(_text(cells, separator)):
            lists[fold(match[1])][int(match[2])] = match[3]
    for texts in lists.values():
        if sorted(texts) in (list(range(width)), list(range(1, width + 1))):
            return [_label(texts[number]) for number in sorted(texts)]
    return None


def listed_names(cells: Sequence[str], width: int, separator: str) -> list[str] | None:
    """The names in a comment that lists one for every column, and says nothing else."""
    text = _text(cells, separator)
    for listed in (_LEAD.sub("", text), text):
        for names in (re.split(r"\s*[,;|\t]\s*", listed), split_words(listed)):
            apart = separator == SPACES and len(names) == width + 1 and fold(" ".join(names[:2])) == "date time"
            names = [" ".join(names[:2]), *names[2:]] if apart else names
            if len(names) == width and all(kind_of(name) is Kind.TEXT and name[-1] not in "=:," for name in names):
                return names
    return None


def _text(cells: Sequence[str], separator: str) -> str:
    return COMMENT.sub("", (separator or SPACES).join(filter(None, cells)), 1).strip()


def _label(text: str) -> Label:
    """A short name may be followed by a colon and a description, by which the column can be asked for too."""
    name, _, description = map(tidy, text.partition(": "))
    (label,) = labels_of([name])
    if unit := _LAST_IN_BRACKETS.search(description):
        label = label._replace(unit=label.unit or as_unit(unit[1]))
    return label._replace(alias=re.split(r"[,(\[]", description)[0].strip())
