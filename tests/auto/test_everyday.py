"""Things that people really have, each with its right value. Errors are mean absolute errors."""

import numpy as np
import pytest

from sensorfuse import Fuser, Spec
from tests.auto.installations import SCORED_FROM, held, on_change
from tests.auto.signals import SIGNALS, TICK, TICKS, lagged, plateaus, wander
from tests.auto.survey import show

REFERENCE = {"sensors": {"s0": {"reference": True}}}


@pytest.fixture(params=[1, 2, 3])
def rng(request):
    return np.random.default_rng(request.param)


def ten_seeds():
    return map(np.random.default_rng, range(10))


def error(estimate, truth):
    return np.abs(estimate - truth)[SCORED_FROM:].mean()


def against_mean(truth, sent, spec=None):
    return error(show(sent, spec=spec).estimate, truth) / error(held(sent).mean(axis=1), truth)


def noisy(rng, columns, std):
    return np.column_stack(columns) + std * rng.normal(size=(TICKS, len(columns)))


def in_turn(values):
    return np.where(TICK[:, None] % values.shape[1] == np.arange(values.shape[1]), values, np.nan)


def by_sensor(learned, setting):
    return [sensor[setting] for sensor in learned["sensors"].values()]


def mash(rng):
    return lagged(plateaus(rng, [20, 52, 64, 72, 78], 200, 350), 30)


def saturating(rng):
    light = 1e5 * SIGNALS["daylight"](rng)
    return light, np.minimum(light[:, None] * (1 + 0.01 * rng.normal(size=(TICKS, 3))), [4e4, 4e4, np.inf]).round()


@pytest.mark.parametrize("seed", range(1, 13))  # in about half, the first "off" comes before its rhythm is known
@pytest.mark.parametrize("spec", [{}, {"guard": False}, {"sensors": {"s0": {"reports": "on_change"}}}], ids=str)
def test_a_plug_that_says_off_once_is_off(seed, spec):
    rng = np.random.default_rng(seed)
    load = plateaus(rng, [1800, 0]) * (1 + 0.005 * wander(rng, 20))
    sent = on_change(np.round(load * (1 + 0.002 * rng.normal(size=TICKS))), 1)[:, None]
    assert against_mean(load, sent, spec) < 1.2
    assert np.abs(show(sent, spec=spec).estimate[(load == 0) & (TICK >= SCORED_FROM)]).max() < 5


def test_meters_polled_in_turn_follow_their_reference(rng):
    load = plateaus(rng, [0, 4, 2000, 150, 2000, 150, 4])[:, None]
    values = [1, 0.97, 1.03] * load * (1 + 0.004 * rng.normal(size=(TICKS, 3)))
    sent = in_turn((values + 0.2 * (load > 0) * rng.normal(size=(TICKS, 3))).round(1))
    assert against_mean(load[:, 0], sent, REFERENCE) < 0.6
    assert np.nanmax(show(sent, spec=REFERENCE).estimate) < 1.25 * load.max()


def test_the_fastest_sensor_does_not_set_the_level(rng):
    room = 21 + 1.5 * np.sin(TICK / 400) + 0.2 * wander(rng, 200)
    values = noisy(rng, [room + 0.6, room, room - 0.6], 0.02)
    sent = np.where(TICK[:, None] % [1, 60, 120] == [0, 41, 97], values, np.nan)
    assert error(show(sent).estimate, room) < 0.03


@pytest.mark.parametrize("first", range(3))
def test_the_level_is_the_middle_whoever_came_first(rng, first):
    room = 21 + 1.5 * np.sin(TICK / 400)
    sent = noisy(rng, [room + 0.6, room, room - 0.6], 0.05)
    sent[:1000, np.arange(3) != first] = np.nan
    assert error(show(sent).estimate, room) < 0.02


def test_unequal_gains_over_decades_give_no_negative_light():
    ratios = []
    for rng in ten_seeds():
        light = 2 + 3000 * SIGNALS["daylight"](rng)
        sent = ([0.6, 1, 1.4] * light[:, None] * (1 + 0.02 * rng.normal(size=(TICKS, 3)))).round(1)
        shown = show(sent)
        ratios.append(error(shown.estimate, light) / error(sent.mean(axis=1), light))
        assert shown.estimate.min() >= 0
        assert by_sensor(shown.learned, "gain") == pytest.approx([0.6, 1, 1.4], abs=0.02)
    assert np.median(ratios) < 1.15


def test_a_ceiling_is_noticed(rng):
    light, sent = saturating(rng)
    assert against_mean(light, sent) < 0.3
    assert show(sent).learned["sensors"]["s0"]["range"][1] == 4e4


def test_a_floor_is_noticed(rng):
    air = 2 + 8 * np.sin(TICK / 100)
    shown = show(np.maximum(noisy(rng, [air] * 3, 0.1), [0, 0, -np.inf]))
    assert error(shown.estimate, air) < 0.1
    assert shown.learned["sensors"]["s0"]["range"][0] == 0


def test_a_reading_at_the_end_of_a_given_range_is_only_a_bound(rng):
    light, sent = saturating(rng)
    assert against_mean(light, sent, {"sensors": {name: {"range": [0, 4e4]} for name in ("s0", "s1")}}) < 0.1


def test_lags_are_learned_relative_to_the_quickest_sensor(rng):
    heat = mash(rng)
    sent = np.round(16 * noisy(rng, [heat, lagged(heat, 18), lagged(heat, 18)], 0.04)) / 16
    assert against_mean(heat, sent) < 0.4
    assert by_sensor(show(sent).learned, "lag") == pytest.approx([0, 180, 180], abs=45)


def test_a_given_lag_is_undone_for_a_lone_sensor(rng):
    heat = mash(rng)
    assert against_mean(heat, noisy(rng, [lagged(heat, 18)], 0.01), {"sensors": {"s0": {"lag": 180}}}) < 0.3


def test_how_a_sensor_reports_is_learned(rng):
    room = SIGNALS["room"](rng)
    sent = noisy(rng, [room] * 2, 0.005)
    sent[:, 1] = on_change(sent[:, 1], 0.03)
    assert by_sensor(show(sent).learned, "reports") == ["regular", "on_change"]


@pytest.mark.parametrize(("reports", "status"), [("on_change", "ok"), ("regular", "degraded")])
def test_silence_is_a_fault_only_in_a_regular_sensor(rng, reports, status):
    sent = noisy(rng, [np.full(TICKS, 20.0)] * 2, 0.05)[:1000]
    sent[500:, 1] = np.nan
    assert show(sent, spec={"sensors": {"s1": {"reports": reports}}}).status[-1] == status


def test_an_excluded_sensor_has_no_weight_and_no_say(rng):
    room = SIGNALS["room"](rng)
    a, b, c = noisy(rng, [room, room, room + 3], 0.02).T
    result, without = (
        Fuser({"sensors": {"c": {"exclude": True}}}).update({"a": a, "b": b, "c": c}),
        Fuser().update({"a": a, "b": b}),
    )
    assert not result.weights["c"]["value"].any()
    np.testing.assert_allclose(result.estimate["value"], without.estimate["value"], atol=1e-3)
    assert result.status == without.status


def test_an_excluded_sensor_does_not_shorten_the_warm_up(rng):
    sent = 20 + 0.1 * rng.normal(size=(900, 2))
    sent[TICK[:900] % 30 > 0, 0] = np.nan
    beside, alone = show(sent, spec={"sensors": {"s1": {"exclude": True}}}), show(sent[:, :1])
    assert list(beside.status[::30]) == list(alone.status[::30])


@pytest.mark.parametrize("given", [{}, {"noise": 0.01}], ids=str)
def test_a_spike_is_rejected_whether_the_noise_is_given_or_learned(rng, given):
    sent = 20 + 0.1 * rng.normal(size=(3, 1000))
    sent[0, -1] = 20.8
    result = Fuser({"sensors": dict.fromkeys("abc", given)}).update(dict(zip("abc", sent, strict=True)))
    assert result.weights["a"]["value"][-1] == 0


def test_given_settings_appear_in_what_was_learned():
    given = {"s0": {"range": [0, 70]}, "s1": {"lag": 180}, "s2": {"reports": "on_change"}, "s3": {"exclude": True}}
    rng = np.random.default_rng(1)
    heat = mash(rng)
    sent = np.minimum(noisy(rng, [heat, lagged(heat, 18), heat, heat], 0.04), [70, np.inf, np.inf, np.inf])
    learned = show(sent, spec={"sensors": given}).learned
    for sensors in (learned["sensors"], Spec.from_dict(learned).to_dict()["sensors"]):
        assert {name: {key: sensors[name][key] for key in given[name]} for name in given} == given


def test_what_was_learned_is_a_spec_that_does_as_well():
    ratios = []
    for rng in ten_seeds():
        heat = mash(rng)
        sent = noisy(rng, [1.05 * heat, lagged(heat, 10), 0.95 * heat], 0.04)
        sent[:, 0], sent[:, 2] = np.minimum(sent[:, 0], 70), on_change(sent[:, 2], 0.3)
        first = show(sent)
        ratios.append(error(show(sent, spec=first.learned).estimate, heat) / error(first.estimate, heat))
    assert np.median(ratios) < 1.25


def test_a_scale_follows_each_load(rng):
    weight = plateaus(rng, [0, 2000, 2010, 500])
    assert against_mean(weight, noisy(rng, [weight], 1)) < 0.5


@pytest.mark.parametrize(("gain", "ticks"), [(1, 0.01), (0.7, 0.01), (1, 8)], ids=["alike", "gain", "lag"])
def test_a_first_step_that_both_sensors_show_is_followed(ticks, gain):
    step = 1.0 * (TICK >= 500)
    for seed in range(1, 7):
        sent = noisy(np.random.default_rng(seed), [step, gain * lagged(step, ticks)], 0.004)[:900]
        assert show(sent).estimate[550:] == pytest.approx((1 + gain) / 2, abs=0.2)


@pytest.mark.parametrize("code", [65535, 3.4e38])
def test_an_error_code_from_all_sensors_at_once_leaves_no_trace(rng, code):
    sent = 20 + 0.1 * rng.normal(size=(800, 3))
    sent[400] = code
    shown = show(sent)
    assert shown.estimate[402:] == pytest.approx(20, abs=1)
    assert shown.estimate[450:] == pytest.approx(20, abs=0.3)
    assert shown.std[450:].max() < 0.2


def test_a_ramp_that_resets_is_followed(rng):
    tank = SIGNALS["sawtooth"](rng)
    assert against_mean(tank, noisy(rng, [tank] * 2, 0.02)) < 0.7


def test_coarse_sensors_are_filtered_below_their_step(rng):
    room = 20 + 3 * np.sin(TICK / 200)
    assert against_mean(room, noisy(rng, [room] * 3, 0.3).round()) < 0.5


def test_the_band_grows_with_noise_that_grows_with_the_reading(rng):
    load = plateaus(rng, [10, 1000])
    shown = show(load[:, None] * (1 + 0.02 * rng.normal(size=(TICKS, 2))))
    low, high = ((load == level) & (TICK >= SCORED_FROM) for level in (10, 1000))
    inside = np.abs(shown.estimate - load) <= 1.96 * shown.std
    assert min(inside[low].mean(), inside[high].mean()) > 0.85
    assert np.median(shown.std[high]) > 10 * np.median(shown.std[low])


@pytest.mark.parametrize(("guard", "shown"), [(True, 20), (False, 500)])
def test_without_the_guard_a_spike_is_believed_at_once(rng, guard, shown):
    sent = noisy(rng, [np.full(TICKS, 20.0)], 0.1)[:1000]
    sent[[600, 700, 800, 900]] = 500
    estimate = show(sent, spec={"guard": guard}).estimate
    assert estimate[[600, 700, 800, 900]] == pytest.approx(shown, abs=1)
    assert estimate[[601, 701, 801, 901]] == pytest.approx(20, abs=1)


def test_without_the_guard_no_peer_outvotes_a_reading(rng):
    sent = noisy(rng, [np.full(TICKS, 20.0)] * 3, 0.1)[:1000]
    sent[900, 0] = 320
    assert show(sent, spec={"guard": False}).estimate[900] == pytest.approx(120, abs=30)


@pytest.mark.parametrize("trait", ["gain", "lag", "rest"])
def test_a_sound_sensor_is_not_called_faulty(rng, trait):
    truth = plateaus(rng, [0, 100, 0, 30]) if trait == "rest" else mash(rng)
    odd = {"gain": 1.3 * truth, "lag": lagged(truth, 12), "rest": truth}[trait]
    sent = noisy(rng, [truth, truth, odd], 0.1)
    sent[truth == 0, 2] = 0
    assert np.mean(show(sent).status[SCORED_FROM:] == "ok") > 0.97


@pytest.mark.parametrize("gap", [0, 150])
def test_a_successor_is_taken_at_its_word(rng, gap):
    """They never overlap, so nothing says that their difference is an offset."""
    sent, time = np.full((80, 2), np.nan), 1.6e9 + 900 * np.r_[:40, 40 + gap : 80 + gap]
    sent[:40, 0], sent[40:, 1] = 2 + 0.05 * rng.normal(size=40), 18 + 0.05 * rng.normal(size=40)
    estimate, std, status, _ = show(sent, time)
    assert estimate[60:] == pytest.approx(18, abs=0.2)
    assert std[-1] < 0.2
    behind = (np.abs(estimate - 18) > 1) & (np.arange(80) >= 40)
    assert (np.abs(estimate - 18) <= 1.96 * std)[behind].all()
    assert "ok" not in status[behind]


@pytest.mark.parametrize("value", [20.0, 293.15, 20 / 3, 1e-9, 5.4e6])
def test_readings_that_never_change_give_no_certainty_in_any_unit(value):
    shown = show(np.full((300, 3), value))
    assert shown.estimate == pytest.approx(value, rel=1e-12, abs=0)
    assert 1e-6 < shown.std.min() / value < 0.1


@pytest.mark.parametrize("value", [2.03, 2.0, -293.15, 1e-9, 5.4e6])
def test_a_first_reading_gives_no_certainty_in_any_unit(value):
    result = Fuser().update({"a": value})
    assert result.estimate["value"][0] == value
    assert 1e-3 < result.std["value"][0] / abs(value) <= 1


def test_a_signal_past_every_ceiling_is_not_called_ok(rng):
    truth = 5 + 6 * np.sin(TICK / 200)
    sent = np.minimum(noisy(rng, [truth] * 2, 0.05), 8)
    shown = show(sent, spec={"sensors": {name: {"range": [-9, 8]} for name in ("s0", "s1")}})
    unseen = (truth > 8.5) & (TICK >= SCORED_FROM)
    assert set(shown.status[unseen]) == {"degraded"}
    assert (np.abs(shown.estimate - truth) < 1.96 * shown.std)[unseen].all()


@pytest.mark.parametrize("middle", [20, 80])
def test_a_bound_that_all_sensors_share_is_the_quantitys_own(middle):
    humidity = middle + 30 * np.sin(TICK / 150)
    sent = np.clip(noisy(np.random.default_rng(1), [humidity - 5, humidity, humidity + 5], 0.5), 0, 100)
    estimate = show(sent).estimate
    assert -0.01 < estimate.min() < estimate.max() < 100.01
    assert error(estimate, sent.mean(axis=1)) < 0.22


def test_an_exact_square_wave_is_not_taken_for_rounding(rng):
    load = plateaus(rng, [0, 1800], 5, 30)
    assert error(show(np.column_stack([load, load])).estimate, load) < 1


def test_an_oscillation_that_begins_late_is_found():
    shaking = np.where(TICK < 2000, 0, np.sin(1.5 * TICK))
    errors = [np.std((show(noisy(rng, [shaking] * 3, 0.3)).estimate - shaking)[4500:]) for rng in ten_seeds()]
    assert np.median(errors) < 0.09  # the mean's is 0.17


@pytest.mark.parametrize("first", [-1e4, 1e4])
def test_a_level_that_never_returns_does_not_hide_how_the_noise_grows(first):
    coverages = []
    for rng in ten_seeds():
        load = np.where(TICK < 100, first, plateaus(rng, [1, 100]))
        sent = load[:, None] + np.where(load == 100, 5, 0.1)[:, None] * rng.normal(size=(TICKS, 2))
        shown = show(sent, spec={"memory": 200})
        coverages.append((np.abs(shown.estimate - load) < 1.96 * shown.std)[(load == 100) & (TICK > 4000)].mean())
    assert np.median(coverages) > 0.75


def test_the_median_is_kept_when_the_signal_grows_a_little(rng):
    swing = np.sin(TICK / 100) * np.where(TICK < 3000, 1, 2.6)
    assert error(show(noisy(rng, [swing, swing, swing + 2.5], 0.02)).estimate, swing) < 0.05


def test_one_far_reading_from_a_stranger_has_no_say(rng):
    sent = noisy(rng, [np.full(TICKS, 20.0), np.full(TICKS, np.nan)], 0.1)[:1000]
    sent[300, 1] = 85
    assert np.abs(show(sent).estimate[300:] - 20).mean() < 0.05


def test_a_sensor_that_jumps_between_its_peers_readings_is_doubted_until_the_peer_speaks():
    given_up = []
    for rng in ten_seeds():
        sent = noisy(rng, [np.full(TICKS, 20.0)] * 2, 0.1)[:1000]
        sent[TICK[:1000] % 10 > 0, 1] = np.nan
        sent[801:, 0] += 5
        shown = show(sent)
        assert (np.abs(shown.estimate - 20) < 0.2 + 1.96 * shown.std)[800:810].all()
        given_up.append(np.abs(shown.estimate[810:] - 20).max() < 0.2)
    assert sum(given_up) >= 9, given_up


def test_a_slow_drift_leaves_nothing_in_the_level():
    room = np.sin(TICK / 100)
    scenes = (noisy(rng, [room + np.maximum(TICK - 1000, 0) / 8000, room, room], 0.05) for rng in ten_seeds())
    assert np.median([abs(np.mean((show(sent).estimate - room)[4000:])) for sent in scenes]) < 0.007


def test_a_sensor_that_reports_on_change_is_not_silent_at_its_ceiling():
    shares = []
    for rng in ten_seeds():
        sent = noisy(rng, [5 + 6 * np.sin(TICK / 300)] * 3, 0.02)
        clipped = np.minimum(sent[:, 2], 8)
        sent[:, 2] = np.where((clipped == 8) & (np.roll(clipped, 1) < 8), 8, on_change(clipped, 0.1))
        shown = show(sent, spec={"sensors": {"s2": {"range": [-9, 8], "reports": "on_change"}}})
        shares.append(np.mean(shown.status[SCORED_FROM:] == "ok"))
    assert np.median(shares) > 0.99
