"""`sensorfuse compile`."""

import argparse
import os
import sys
import time
from collections.abc import Iterator
from typing import Any, get_args

from sensorfuse import Fuser, Spec, smooth
from sensorfuse_app.cli.commands import Commands

_ROWS = 300  # enough for every identifier to fit a model and for the filters to take it up
_SENSORS = ("a", "b", "c")
_OUTPUTS = {"predict": 1, "smooth": 1, "local": True}
_CALIBRATED = {"sensors": {"a": {"reference": True}}}
_MOTION = {"model": {"kind": "motion", "axes": ["x"]}}


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "compile",
        help="compile the numerical kernels now, so that no first reading waits for them",
        description="Compile the numerical kernels and keep them on disk. Otherwise each is compiled on first use.",
        epilog="They are kept beside the installed package, or in the folder NUMBA_CACHE_DIR if that is set.",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from concurrent.futures import ProcessPoolExecutor

    print("Compiling the kernels that are not on disk yet. That can take a few minutes.", file=sys.stderr)
    started = time.monotonic()
    # Numba compiles one function at a time in a process, and these two take about as long.
    with ProcessPoolExecutor(min(2, os.cpu_count() or 1)) as pool:
        list(pool.map(exercise, [list(_linear_specs()), [{}, {"outputs": _OUTPUTS}, _CALIBRATED, _MOTION]]))
    print(f"The kernels are ready after {time.monotonic() - started:.0f} s.", file=sys.stderr)
    return 0


def exercise(specs: list[dict[str, Any]]) -> None:
    """Call every kernel that these specs use, with each layout of array that a batch can bring."""
    import numpy as np
    from scipy.signal import lfilter

    from sensorfuse.compiled import announced

    announced.set()
    random = np.random.default_rng(0)
    signal = lfilter([1.0], [1.0, -0.8], random.normal(size=_ROWS))
    readings = {sensor: signal + random.normal(0, 0.5, _ROWS) for sensor in _SENSORS}
    for spec in specs:
        for times in (None, np.arange(_ROWS)):
            fuser = Fuser(spec | {"sensors": spec.get("sensors", _SENSORS), "period": 1})
            fuser.update(readings, times)
            fuser = Fuser.from_bytes(fuser.to_bytes())
            fuser.update({"a": 0.0}, None if times is None else _ROWS + 2)
            fuser.learned  # noqa: B018
        smooth(readings, spec=fuser.spec)


def _linear_specs() -> Iterator[dict[str, Any]]:
    sensors = {sensor: {"noise": 0.25} for sensor in _SENSORS}
    for identifier in ("likelihood", "rels", "riv"):
        yield {"model": {"kind": "arma", "ar": 1, "ma": 1}, "identifier": identifier, "guard": True}
    yield {"model": {"kind": "arma", "ar": 1}, "sensors": sensors, "identifier": "bcrls"}
    yield {"model": {"kind": "state_space", "transition": [[0.8]], "observation": [[1.0]]}, "identifier": "correlation"}
    known = {
        "model": {"kind": "arma", "ar": [-0.8], "noise": 1.0},
        "sensors": sensors,
        "outputs": _OUTPUTS | {"input_noise": 1},
    }
    for rule in get_args(Spec.model_fields["fusion"].annotation):
        yield known | {"fusion": rule}
    yield known | {"filter": "wiener"}
