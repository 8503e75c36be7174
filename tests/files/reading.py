"""Short ways to read a file in a test."""

import csv
import io
import math
import re
from pathlib import Path

import numpy as np

from sensorfuse import Spec
from sensorfuse.result import flat_columns
from sensorfuse_app.cli import main
from sensorfuse_app.inputs.files import batch_from_bytes

EXAMPLES = Path(__file__).parents[2] / "examples"


def assert_same(table, result):
    expected = {"time": result.time} | flat_columns(result)
    assert list(table) == list(expected)
    assert table["status"] == expected.pop("status")
    for name, column in expected.items():
        np.testing.assert_array_equal([float(cell or "nan") for cell in table[name]], column)


def _name(sensor, channel):
    return sensor if channel in ("value", "") else f"{sensor}/{channel}"


def read(data, spec=None, **options):
    """The file as {"time": [...], "a": [...], "b/x": [...], "a std": [...]}, with None for a missing reading."""
    data = data.encode() if isinstance(data, str) else data
    batch = batch_from_bytes(data, options, Spec.from_dict(spec or {}), max_rows=10**6)
    names = [_name(*column) for column in batch.columns]
    names += [_name(*extra[1:]) + " std" * (extra.kind == "std") for extra in batch.extras]
    table = {} if batch.time is None else {"time": batch.time.tolist()}
    for name, column in zip(names, batch.values.T.tolist(), strict=True):
        table[name] = [None if math.isnan(value) else value for value in column]
    return table


def scores(summary, channel=None):
    """A channel's table against the reference, by sensor and by heading, such as "RMSE after"."""
    part = summary.split(f"\n{channel}:\n")[1] if channel else summary
    titles, sides, *rows = re.search(r"^ +-+ slope.*?(?=\n\n)", part, re.DOTALL | re.MULTILINE)[0].splitlines()
    names = re.findall(r"[^- ]+", titles)
    headings = ["count", *(f"{names[place // 2]} {side}" for place, side in enumerate(sides.split()[2:]))]
    cells = [re.split("  +", row) for row in re.sub(r"\n +", "  ", "\n".join(rows)).splitlines()]
    return {name: dict(zip(headings, row, strict=True)) for name, *row in cells}


class Command:
    """`sensorfuse fuse`, run in this process in a folder of its own."""

    def __init__(self, folder, capture):
        self.folder, self._capture = folder, capture

    def write(self, name, text):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(text, encoding="utf-8")
        return name

    def run(self, *arguments):
        status = main(["fuse", *arguments])
        self.out, self.err = self._capture.readouterr()
        return status

    def table(self, *arguments):
        assert self.run(*arguments) == 0, self.err
        return {name: cells for name, *cells in zip(*csv.reader(io.StringIO(self.out)), strict=True)}

    def sensors(self, *arguments):
        return [name.removeprefix("weight.") for name in self.table(*arguments) if name.startswith("weight.")]

    def error(self, *arguments):
        assert self.run(*arguments) == 1
        assert not self.out
        return self.err
