import json
from pathlib import Path

import numpy as np
import pytest

from sensorfuse import Fuser
from tests.stored.support import STORED


def test_a_released_calibration_gives_what_it_gave():
    sent = np.genfromtxt(Path(__file__).parents[2] / "examples/deployment.csv", delimiter=",", names=True)
    then = np.genfromtxt(STORED / "calibration-2.csv", delimiter=",", names=True)
    fuser = Fuser(json.loads((STORED / "calibration-2.json").read_text()))
    result = fuser.update({it: sent[it] for it in ("optical", "raw")}, then["time"], covariates={"rh": sent["rh"]})
    apart = (result.estimate["value"] - then["estimate"]) / then["std"]
    assert abs(apart.mean()) < 0.05
    assert np.abs(apart).max() < 1
    assert result.std["value"].mean() == pytest.approx(then["std"].mean(), rel=0.1)
