"""Short ways to read a file in a test."""

import csv
import io
import math

from sensorfuse import Spec
from sensorfuse_app.cli import main
from sensorfuse_app.inputs.files import batch_from_bytes


def read(data, spec=None, **options):
    """The file as {"time": [...], "a": [...], "b/x": [...]}, with None for a missing reading."""
    data = data.encode() if isinstance(data, str) else data
    batch = batch_from_bytes(data, options, Spec.from_dict(spec or {}), max_rows=10**6)
    names = [sensor if channel == "value" else f"{sensor}/{channel}" for sensor, channel in batch.columns]
    table = {} if batch.time is None else {"time": batch.time.tolist()}
    for name, column in zip([*names, *(extra.name for extra in batch.extras)], batch.values.T.tolist(), strict=True):
        table[name] = [None if math.isnan(value) else value for value in column]
    return table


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
