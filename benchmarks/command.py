"""Measure sensorfuse beside FilterPy, statsmodels and a bare FastAPI endpoint, and print Markdown tables."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator

from benchmarks import fleet, growth, history, library, motion, service
from benchmarks.method import FULL, QUICK, Disagreement, Size, cores, pinned
from benchmarks.report import Line, hardware, tables

BENCHMARKS: dict[str, Callable[[Size], Iterator[Line]]] = {
    "known": library.known_model,
    "known-row": library.known_one_row,
    "smooth": library.smoothing,
    "fit": library.fitting,
    "papers": library.papers,
    "empty": library.empty_spec,
    "one-row": library.one_row,
    "motion": motion.rate,
    "http": service.batches,
    "round-trips": service.round_trips,
    "stores": service.stores,
    "subscribers": service.subscribers,
    "sessions": service.sessions,
    "troubles": fleet.page_of_troubles,
    "receiver": fleet.hanging_receiver,
    "start": service.start,
    "growth": growth.tenfold,
    "sensors": growth.measurement_fusion,
    "late": growth.late_readings,
    "disk": history.late_sensor_on_disk,
    "large": history.after_a_large_batch,
    "buckets": history.month_in_buckets,
}


def main(arguments: list[str] | None = None) -> int:
    """The status is 1 if any answers disagree. A missed target is only reported, since a busy machine misses some."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"run only these: {', '.join(BENCHMARKS)}")
    parser.add_argument("--quick", action="store_true", help="smaller loads, fewer rounds, and no first start")
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(BENCHMARKS)}")
    if sys.platform != "linux":
        parser.error("the benchmarks pin processes to cores and read /proc, so they need Linux")
    load = os.getloadavg()[0]
    lines, disagreements = run(given.names or list(BENCHMARKS), QUICK if given.quick else FULL)
    print(hardware(load) + " A quick run: its figures are rough." * given.quick, *tables(lines), sep="\n\n")
    for disagreement in disagreements:
        print(f"\n**The answers disagree** in {disagreement}")
    return int(bool(disagreements))


def run(names: list[str], size: Size) -> tuple[list[Line], list[str]]:
    lines: list[Line] = []
    disagreements = []
    for name in names:
        print(f"measuring {name}", file=sys.stderr)
        try:
            with pinned(cores.measured):
                lines.extend(BENCHMARKS[name](size))
        except Disagreement as error:
            disagreements.append(f"`{name}`: {error}")
    return lines, disagreements
