"""HTML and SVG in which all text is escaped, unless it was made here."""

from html import escape
from typing import Any

from sensorfuse_app.offline.text import printable


class Markup(str):
    __slots__ = ()


def tag(name: str, /, *children: str, **attributes: Any) -> Markup:
    """An attribute's `_` is a `-`, or nothing at its end. One that is None is left out."""
    given = {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items() if value is not None}
    written = "".join(f' {key}="{escape(str(value))}"' for key, value in given.items())
    return Markup(f"<{name}{written}>{joined(*children)}</{name}>")


def joined(*parts: str) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(printable(part)) for part in parts))
