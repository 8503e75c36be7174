"""What a session was given over some stretch, put in the order of time so that it can be run again."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sensorfuse.batch import Batch
from sensorfuse.changes import Change
from sensorfuse.engine import Column, leaders
from sensorfuse.timeline import merge


class Dated(NamedTuple):
    change: Change
    after: float  # the time of the newest row when it was made


# In the order of arrival. The batches have times, on the spec's grid, and hold only rows that were used.
Journal = Sequence[Batch | Dated]


def in_time_order(journal: Journal) -> Iterator[tuple[Batch, Change | None]]:
    """The rows before each change, with that change; and last, the rows after them all."""
    whole = gather([item for item in journal if isinstance(item, Batch)])
    assert whole.time is not None
    start, arrived = 0, set[Column]()
    for item in (*journal, None):
        if isinstance(item, Batch):
            arrived.update(item.columns)
            continue
        stop = int(np.searchsorted(whole.time, item.after if item else math.inf, "right"))
        values = whole.values[start:stop]
        # A sensor that was removed must not come back merely because it has a column in the stretches before.
        heard = np.count_nonzero(~np.isnan(values), axis=0).tolist()
        places = [place for place, column in enumerate(whole.columns) if heard[place] or column in arrived]
        columns = tuple(whole.columns[place] for place in places)
        extras = {extra: place for place, extra in enumerate(whole.extras, len(whole.columns)) if heard[place]}
        values = values[:, [*places, *extras.values()]]
        yield Batch(columns, values, whole.time[start:stop], tuple(extras)), item.change if item else None
        start, arrived = stop, set()


def gather(batches: Sequence[Batch]) -> Batch:
    """Timed batches as one, with a row for each distinct time. Of two readings for one cell, the later stands."""
    runs = []
    for layout, alike in groupby(batches, lambda batch: (batch.columns, batch.extras)):
        times, tables = zip(*((batch.time, batch.values) for batch in alike), strict=True)
        runs.append((layout, merge(np.concatenate(times), np.concatenate(tables), *layout)))
    columns = tuple(dict.fromkeys(column for (own, _), _ in runs for column in own))
    extras = tuple(dict.fromkeys(name for (_, own), _ in runs for name in own))
    if len(runs) == 1:
        return Batch(columns, runs[0][1].values, runs[0][1].time, extras)
    places = {name: place for place, name in enumerate((*columns, *extras))}
    time = np.unique(np.concatenate([np.empty(0), *(rows.time for _, rows in runs)]))
    values = np.full((len(time), len(places)), np.nan)
    led_by = leaders(columns, extras)  # a reading replaces the std too, also if its batch states none
    for (own_columns, own_extras), rows in runs:
        at, given = time.searchsorted(rows.time), np.full((len(rows.time), len(places)), np.nan)
        given[:, [places[name] for name in (*own_columns, *own_extras)]] = rows.values
        values[at] = np.where(np.isnan(given)[:, led_by], values[at], given)
    return Batch(columns, values, time, extras)
