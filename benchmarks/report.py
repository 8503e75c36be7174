"""The lines of the report, and their Markdown."""

import os
import platform
import re
import statistics
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple


class Ratio(NamedTuple):
    work: str
    sensorfuse: str
    peer: str
    ratio: str
    target: str
    verdict: str
    answers: str


class Bound(NamedTuple):
    work: str
    measured: str
    target: str
    verdict: str


class Growth(NamedTuple):
    work: str
    tenfold: str
    before: str
    after: str
    growth: str
    verdict: str = ""


class Late(NamedTuple):
    rows_revised: str
    late_reading: str
    as_many_new_rows: str
    verdict: str


Line = Ratio | Bound | Growth | Late


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def compare(work: str, ours: list[float], peer: list[float], target: float | None, answers: str) -> Ratio:
    """From each side's seconds a row in each round. The ratio is the median of the rounds' own ratios."""
    ratios = [theirs / mine for mine, theirs in zip(ours, peer, strict=True)]
    ratio = statistics.median(ratios)
    shown = f"{figure(ratio)}× ({figure(min(ratios))} to {figure(max(ratios))})"
    judged = (f"{target:g}×", verdict(ratio >= target)) if target else ("", "")
    return Ratio(work, _rate(ours), _rate(peer), shown, *judged, answers)


def figure(value: float) -> str:
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.10g}"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{figure(seconds * scale)} {unit}"


def tables(lines: list[Line]) -> list[str]:
    return [
        "\n".join(map(_row, [[name.replace("_", " ") for name in kind._fields], ["---"] * len(kind._fields), *rows]))
        for kind in (Ratio, Bound, Growth, Late)
        if (rows := [list(line) for line in lines if isinstance(line, kind)])
    ]


def hardware(load: float) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    packages = ("sensorfuse", "numpy", "numba", "filterpy", "statsmodels", "fastapi", "uvicorn")
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"load {load:.1f} at the start. Linux, Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in packages)}."
    )


def _rate(seconds: list[float]) -> str:
    return f"{figure(1 / statistics.median(seconds))}/s"


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"
