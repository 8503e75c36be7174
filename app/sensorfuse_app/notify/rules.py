"""The config file's `[[notify]]` rules: who is told of which troubles."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sensorfuse_app.inputs.patterns import Pattern
from sensorfuse_app.inputs.rules import AnyPattern, Expanded, OneOrMore, Table
from sensorfuse_app.notify.receivers import check_headers, check_url
from sensorfuse_app.settings import duration

Trouble = Literal["fault", "silence", "alarm"]
_EVERY_KIND: list[Trouble] = ["fault", "silence", "alarm"]


class Rule(Table):
    url: Annotated[Expanded, AfterValidator(check_url)] = Field(repr=False)
    headers: Annotated[dict[str, Expanded], AfterValidator(check_headers)] = Field(default={}, repr=False)
    sessions: Annotated[list[AnyPattern], OneOrMore, Field(min_length=1)] = Field(
        default_factory=lambda: [Pattern("*")]
    )
    kinds: Annotated[list[Trouble], OneOrMore, Field(min_length=1)] = _EVERY_KIND
    hold: Annotated[float, BeforeValidator(lambda given: duration(str(given)))] = Field(default=0.0, alias="for")

    def covers(self, session: str) -> bool:
        return any(pattern.match(session) is not None for pattern in self.sessions)


def by_key(rules: Sequence[Rule]) -> dict[str, Rule]:
    """Under keys that are stored. They come from the URLs, so that rules can be edited and moved, but reveal none."""
    keyed, seen = {}, Counter[str]()
    for rule in rules:
        seen[rule.url] += 1
        keyed[hashlib.sha256(f"{seen[rule.url]} {rule.url}".encode()).hexdigest()[:8]] = rule
    return keyed
