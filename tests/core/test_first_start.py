"""Kernels that run uncompiled while another process compiles them."""

import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from sensorfuse import Fuser, smooth, uncompiled
from sensorfuse.background import StandIn
from tests.servers import environment, wait_for

ROWS = 330
SPECS = [
    {},
    {"sensors": {"a": {"reference": True}, "c": {"lag": 30}}, "outputs": {"predict": 2, "smooth": 2, "local": True}},
    {"channels": {"value": {"wrap": 24, "tolerance": 0.1}}, "sensors": {"b": {"range": [0, 23]}}, "memory": 100},
]
PROBE = """
import math, sys
import numba, numpy as np
from sensorfuse import background

@numba.njit(cache=True, error_model="numpy")
def kernel(values, exact):
    for index in range(len(values)):
        values[index] = 1 / values[index]
    return 5.0 if exact else math.hypot(3.0, 4.0)

kernel._compile_for_args = background.StandIn(kernel)

def main(exact):
    values = np.array([0.0, 4.0])
    with background.compiling():
        print(kernel(values, exact), values.tolist(), len(kernel.stats.cache_hits), len(kernel.stats.cache_misses))
"""


def eventful(seed):
    """A cycle with a jump and a pause, and sensors that spike, stick, drift, lag, clip and report on change."""
    random = np.random.default_rng(seed)
    steps = np.arange(ROWS)
    truth = 20 + 2 * np.sin(steps / 15) + 6 * (steps > 200)
    a, b, c, d = truth + random.normal(0, [[0.05], [0.2], [0.1], [0.02]], (4, ROWS))
    a[[60, 150, 151]], b[100:140], c = 85, b[100], np.convolve(np.r_[[c[0]] * 3, 1.2 * c], [0.25] * 4, "valid")
    d = np.round(d + 0.02 * np.maximum(steps - 230, 0), 1)
    d[1:][np.diff(d) == 0] = c[random.random(ROWS) < 0.3] = np.nan
    time = np.cumsum(random.uniform(5, 15, ROWS)) + 1e4 * (steps > 280)
    return {"a": a, "b": np.minimum(b, 23), "c": c, "d": d}, time


def run_uncompiled(monkeypatch):
    """Returns a list that grows with each call. Nothing falls back on compiled code."""
    calls = []
    modules = [module for name, module in sys.modules.items() if name.startswith("sensorfuse.")]
    found = [(module, name, value) for module in modules for name, value in vars(module).items()]
    kernels = [entry for entry in found if isinstance(getattr(entry[2], "_compile_for_args", None), StandIn)]
    for _, _, kernel in kernels:
        uncompiled._twins(kernel.py_func.__module__)
    for module, name, kernel in kernels:
        monkeypatch.setattr(
            module, name, lambda *given, it=kernel: calls.append(it) or uncompiled.run(it, given, tuple)
        )
    return calls


@pytest.mark.parametrize("case", range(len(SPECS)))
def test_the_empty_spec_gives_the_same_bits_uncompiled(case, monkeypatch):
    readings, time = eventful(case)
    compiled, plain = Fuser(SPECS[case]), Fuser(SPECS[case])
    more = [{"time": time}, {"time": time, "covariates": {"rh": np.cos(time / 300)}}, {"std": {"b": 0.1 + time % 0.2}}]
    expected = compiled.update(readings, **more[case])
    calls = run_uncompiled(monkeypatch)
    assert plain.update(readings, **more[case]).to_pandas().equals(expected.to_pandas())
    assert plain.to_bytes() == compiled.to_bytes()
    assert calls


def test_a_whole_recording_gives_the_same_bits_uncompiled(monkeypatch):
    readings, time = eventful(0)
    readings, time = {name: column[:160] for name, column in readings.items()}, time[:160]
    expected = smooth(readings, time)
    calls = run_uncompiled(monkeypatch)
    assert smooth(readings, time).to_pandas().equals(expected.to_pandas())
    assert calls


@pytest.mark.parametrize(
    ("twin", "operation", "others"),
    [
        (uncompiled._divide, lambda a, b: a / b, [0.0, -0.0, 3.0, math.inf]),
        (uncompiled._power, lambda a, b: a**b, [0, 2, 3, 7]),
        (lambda a, _: uncompiled._sqrt(a), lambda a, _: math.sqrt(a), [0]),
        (lambda a, _: uncompiled._log(a), lambda a, _: math.log(a), [0]),
        (lambda a, _: uncompiled._exp(a), lambda a, _: math.exp(a), [0]),
    ],
)
def test_the_arithmetic_is_that_of_compiled_code(twin, operation, others):
    compiled = numba.njit(operation, error_model="numpy")
    values = [0.0, -0.0, 1e300, -1e300, math.inf, math.nan, *np.random.default_rng(0).normal(0, 9, 200).tolist()]
    assert [repr(twin(a, b)) for a in values for b in others] == [repr(compiled(a, b)) for a in values for b in others]


@pytest.mark.skipif(os.name == "nt", reason="a first start compiles in place there")
class TestInTheBackground:
    @pytest.fixture
    def probe(self, tmp_path):
        (tmp_path / "probe.py").write_text(PROBE)

        def run(exact):
            line = [sys.executable, "-c", f"import probe; probe.main({exact})"]
            variables = environment(NUMBA_CACHE_DIR=str(tmp_path / "cache"))
            variables["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
            return subprocess.run(line, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True).stdout

        return run

    def test_a_short_command_answers_uncompiled_and_leaves_a_cache(self, probe, tmp_path):
        assert probe(exact=True) == "5.0 [inf, 0.25] 0 0\n"
        assert wait_for(lambda: list(tmp_path.rglob("*.nbc")))
        assert wait_for(lambda: probe(exact=True) == "5.0 [inf, 0.25] 1 0\n")

    def test_what_has_no_exact_twin_is_undone_and_waits_for_the_compiler(self, probe):
        assert probe(exact=False) == "5.0 [inf, 0.25] 1 0\n"
