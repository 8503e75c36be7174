"""What it costs in accuracy to re-tune seldom: `python -m benchmarks.retuning [SEEDS]`.

Each paper's example runs on the same readings with each dead band. The figure is the mean squared error above that with
every parameter known, in percent, as the mean over the seeds with its standard error.
"""

import sys

import numpy as np

from benchmarks.scenes import draw, fuse, stacked
from sensorfuse import Fuser
from sensorfuse_app.examples import EXAMPLES

BANDS = (64, 256, 1024, 4096)
ROWS = 16_384
SPANS = {"rows 256 to 4,096": slice(256, 4096), "rows 4,096 to 16,384": slice(4096, None)}
SEEDS = 30


def excess(name, seed):
    """Bands × spans."""
    example = EXAMPLES[name]
    scene = draw(example.spec(), ROWS, seed=seed)
    specs = [example.spec(), *(example.spec(self_tuning=True) | {"dead_band": band} for band in BANDS)]
    errors = [(stacked(fuse(Fuser(spec), scene.batches(ROWS))) - scene.truth) ** 2 for spec in specs]
    best, *tuned = np.array([[error[span].mean() for span in SPANS.values()] for error in errors])
    return 100 * (np.array(tuned) / best - 1)


def main(seeds):
    print("| example | span |", *(f"every {band:,} |" for band in BANDS), "the last less the first |")
    print("| --- " * (len(BANDS) + 3) + "|")
    for name in (name for name in EXAMPLES if name != "deconvolution"):  # which has nothing to learn
        found = np.array([excess(name, seed) for seed in range(seeds)])
        found = np.concatenate([found, found[:, -1:] - found[:, :1]], axis=1)
        for span, own in zip(SPANS, found.transpose(2, 1, 0), strict=True):
            cells = (f"{band.mean():.2f} ± {band.std(ddof=1) / np.sqrt(seeds):.2f} |" for band in own)
            print(f"| `{name}` | {span} |", *cells, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else SEEDS)
