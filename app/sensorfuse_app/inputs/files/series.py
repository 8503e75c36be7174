"""A series: one column of one file, or in a long table one sensor's part of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sensorfuse_app.inputs.files.labels import Label


class Tally:
    """How often something happened, with the first few examples."""

    def __init__(self) -> None:
        self.count = 0
        self.examples: list[str] = []

    def add(self, example: str, count: int = 1) -> None:
        self.count += count
        if len(self.examples) < 3 and example not in self.examples:
            self.examples.append(example)

    def __str__(self) -> str:
        return ", ".join(self.examples)


class Parts(NamedTuple):
    """What a series can be called by. A part that does not apply is empty."""

    file: str
    key: str  # the sensor that a long table's rows name
    column: str


@dataclass(eq=False)
class Series:
    number: int
    parts: Parts
    label: Label
    readings: int = 0
    words: Tally = field(default_factory=Tally)  # cells that stand for no reading
    problem: str | None = None  # the first cell that cannot be read; it matters only if the series is fused
    std: "Series | None" = None  # the standard deviations that are stated for it, in the same rows
