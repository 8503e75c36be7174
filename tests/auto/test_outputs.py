import numpy as np
import pytest

from sensorfuse import Fuser, SpecError
from tests.auto.scenes import SETTLED, driven, rms, watched

ALL = {"outputs": {"predict": 5, "smooth": 4, "local": True}}


@pytest.fixture(scope="module", params=["walk", "oscillation"])
def fused(request):
    rng = np.random.default_rng(1)
    scene = (
        watched(rng, [0.5, 1]) if request.param == "walk" else driven(rng, [[1.9, 1], [-0.98, 0]], [0.1, 0], [0.5, 1])
    )
    return scene, scene.fuse(ALL)[0]


def assert_honest(errors, stds):
    assert rms(errors[SETTLED:]) == pytest.approx(rms(stds[SETTLED:]), rel=0.1)


def test_extra_outputs_leave_the_estimate_alone(fused):
    scene, result = fused
    np.testing.assert_array_equal(result.estimate["value"], scene.fuse()[0].estimate["value"])


def test_the_prediction_is_for_n_steps_ahead(fused):
    scene, result = fused
    assert_honest(result.prediction["estimate"]["value"][:-5] - scene.truth[5:], result.prediction["std"]["value"])
    np.testing.assert_array_equal(result.prediction["weights"]["s00"]["value"], result.weights["s00"]["value"])


def test_the_smoother_is_for_n_steps_back_and_beats_the_filter(fused):
    scene, result = fused
    errors = result.smoothed["estimate"]["value"][4:] - scene.truth[:-4]
    assert np.isnan(result.smoothed["estimate"]["value"][:4]).all()
    assert_honest(errors, result.smoothed["std"]["value"][4:])
    assert rms(errors[SETTLED:]) < 0.85 * rms(scene.error(result.estimate["value"]))


def test_a_local_filter_does_as_well_as_its_sensor_alone_can(fused):
    scene, result = fused
    local = result.local["s01"]
    assert_honest(local["estimate"]["value"] - scene.truth, local["std"]["value"])
    alone = type(scene)(scene.truth, scene.readings[:, 1:], scene.variances[:, 1:], scene.transition, scene.shock)
    assert rms(scene.error(local["estimate"]["value"])) == pytest.approx(rms(scene.error(alone.oracle())), rel=0.05)


def test_a_known_noise_is_used_as_given():
    scene = watched(np.random.default_rng(2), [0.3, 0.3])
    result, learned = scene.fuse({"sensors": {"s00": {"noise": 0.09}, "s01": {"noise": 0.27}}})
    assert learned["sensors"]["s01"]["noise"] == [[0.27]]
    assert result.weights["s00"]["value"][-1] == pytest.approx(0.75, abs=0.01)


def test_a_short_memory_learns_a_gradual_change_sooner():
    stds = np.column_stack([np.geomspace(0.1, 0.5, 6000), np.full(6000, 0.3), np.full(6000, 0.3)])
    scene = watched(np.random.default_rng(3), stds)
    short, long = (scene.fuse({"memory": memory})[1]["sensors"]["s00"]["noise"][0][0] for memory in (200, 100_000))
    assert long < 0.9 * short
    assert short == pytest.approx(0.25, rel=0.25)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"identifier": "rels"}, "identifier: this needs a model"),
        ({"fusion": "scalar"}, "fusion: this needs a model"),
        ({"disturbance": {"noise": 1}}, "disturbance: this needs a model"),
        ({"outputs": {"input_noise": 0}}, "outputs.input_noise: this needs a model"),
        ({"sensors": {"a": {"observation": [[1]]}}}, "sensors.a.observation"),
        ({"sensors": {"a": {"noise": -1}}}, "cannot be negative"),
        ({"sensors": {"a": {"noise": "full"}}}, "use 'diagonal'"),
        ({"sensors": {"a": {"noise": [[1, 2]]}}}, "must be square"),
        ({"channels": ["x", "y"], "sensors": {"a": {"noise": [[1, 0.5], [0.5, 1]]}}}, "give a diagonal matrix"),
        ({"sensors": {"a": {"offset": [1, 2]}}}, "has 2 entries but the sensor has 1 channel"),
        ({"sensors": {"a": {"gain": 0}}}, "sensors.a.gain"),
        ({"sensors": {"a": {"reference": True, "offset": "learn"}}}, "a reference sets the scale"),
    ],
)
def test_what_auto_cannot_do_is_refused(spec, message):
    with pytest.raises(SpecError, match=message):
        Fuser(spec)
