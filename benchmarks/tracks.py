"""Errors on real recordings with ground truth, which are not included.    python -m benchmarks.tracks FOLDER

The folder has CSV files with `time_s`, and `anchors.json` with each file's anchors by name. Columns are
`ANCHOR_range_m` or `ANCHOR_rssi_dbm`, perhaps `speed_mps` and `yawrate_radps` (anticlockwise), and `true_x_m`,
`true_y_m`; or `gyro_x_radps`, `acc_x_mps2`, `mag_x_uT` and so on, with `true_qw` to `true_qz`.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from vqf import VQF, offlineVQF  # type: ignore[import-untyped]

from sensorfuse import Fuser, smooth
from sensorfuse.arrays import Matrix
from tests.attitude.scenes import SPEC
from tests.motion.scenes import rms, stacked

_UNITS = {"gyro": "radps", "acc": "mps2", "mag": "uT"}
_PARTS = ("qw", "qx", "qy", "qz")


def tracks(table: Any, anchors: dict[str, list[float]]) -> Iterator[str]:
    time, names = table["time_s"], table.dtype.names
    measures, ending = ("range", "_range_m") if any("range" in it for it in names) else ("signal_strength", "_rssi_dbm")
    sensors = {name: {"measures": measures, "at": at} for name, at in anchors.items()}
    readings, truth = {name: table[name + ending] for name in anchors}, stacked(table, ["true_x_m", "true_y_m"])
    scored = (
        np.isfinite(list(readings.values())).any(axis=0)
        & np.isfinite(truth[:, 0])
        & (time >= time[0] + 0.1 * np.ptp(time))
    )
    aids: dict[str, dict[str, Any]] = {measures.replace("_", " "): {}}
    if "speed_mps" in names:
        aids["and speed"] = {"speed": np.abs(table["speed_mps"])}
        aids["and odometry"] = {"forward_speed": table["speed_mps"], "turn_rate": -np.degrees(table["yawrate_radps"])}
    for label, more in aids.items():
        spec = {
            "model": {"kind": "motion", "axes": ["x", "y"]},
            "sensors": sensors | {it: {"measures": it} for it in more},
        }
        cells = []
        for result in (Fuser(spec).update(readings | more, time), smooth(readings | more, time, spec=spec)):
            rows = (np.searchsorted(result.time, time + 1e-6) - 1)[scored]
            errors = stacked(result.estimate, "xy")[rows] - truth[scored]
            cells += [
                f"{rms(np.hypot(*errors.T)):.2f}",
                f"{np.mean(np.abs(errors) < 1.96 * stacked(result.std, 'xy')[rows]):.0%}",
            ]
        yield " | ".join([label, *cells])


def attitudes(table: Any) -> Iterator[str]:
    time, truth = table["time_s"], stacked(table, [f"true_{it}" for it in _PARTS])
    vectors = {name: stacked(table, [f"{name}_{axis}_{unit}" for axis in "xyz"]) for name, unit in _UNITS.items()}
    readings, span = (
        {name: dict(zip("xyz", it.T, strict=True)) for name, it in vectors.items()},
        np.median(np.diff(time)),
    )
    scored = (time > time[0] + 15) & np.isfinite(truth[:, 0])

    def errors(found: Matrix) -> str:
        ours, true = found[scored], truth[scored] / np.linalg.norm(truth[scored], axis=1, keepdims=True)
        ups = (
            np.array([2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z])
            for w, x, y, z in (ours.T, true.T)
        )
        tilt, whole = (
            np.arccos(np.minimum((next(ups) * next(ups)).sum(axis=0), 1)),
            2 * np.arccos(np.minimum(np.abs((ours * true).sum(axis=1)), 1)),
        )
        return f"{rms(np.degrees(tilt)):.2f}° | {rms(np.degrees(whole)):.2f}°"

    live, whole = Fuser(SPEC).update(readings, time), smooth(readings, time, spec=SPEC)
    peers = VQF(span).updateBatch(*vectors.values()), offlineVQF(*vectors.values(), span)
    for name, ours, peer in zip(("live", "smoothed"), (live, whole), peers, strict=True):
        yield f"{name} | {errors(stacked(ours.estimate, _PARTS))} | {errors(peer['quat9D'])}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    anchors = json.loads((folder / "anchors.json").read_text())
    for path in sorted(folder.glob("*.csv")):
        table = np.genfromtxt(path, delimiter=",", names=True)
        if path.stem in anchors or "true_qw" in (table.dtype.names or ()):
            for line in tracks(table, anchors[path.stem]) if path.stem in anchors else attitudes(table):
                print(f"| {path.stem} | {line} |", flush=True)


if __name__ == "__main__":
    main()
