from sensorfuse import Spec
from sensorfuse_app.sessions.silence import Silence


def test_quiet_follows_the_sessions_rhythm_and_forgets_an_outage():
    silence, spec = Silence(), Spec()
    assert (silence.deadlines(spec, 60), silence.quiet) == ({}, False)
    silence.hear(["a"], 0)
    assert silence.deadlines(spec, 60) == {"a": 60}
    silence.hear(["b"], 3600)
    assert silence.deadlines(spec, 60) == {"a": 6 * 3600, "b": 6 * 3600}
    for second in range(3601, 3701):
        silence.hear(["b"], second)
    assert silence.deadlines(spec, 60) == {"a": 3760, "b": 3760}
    assert silence.deadlines(spec, 0) == {}


def test_a_sensors_own_timeout_outlasts_the_sessions_quiet():
    silence, spec = Silence(), Spec.from_dict({"sensors": {"daily": {"timeout": 90_000}, "unseen": {"timeout": 1}}})
    silence.hear(["daily", "fast"], 0)
    silence.time_out(["fast"])
    assert (silence.deadlines(spec, 60), silence.quiet) == ({"daily": 90_000}, False)
    silence.time_out(["daily"])
    assert silence.quiet


def test_a_sensor_that_reports_on_change_is_silent_only_after_its_own_timeout():
    sensors = {"door": {"reports": "on_change"}, "valve": {"reports": "on_change", "timeout": 900}, "clock": {}}
    silence, spec = Silence(), Spec.from_dict({"sensors": sensors})
    silence.hear(list(sensors), 0)
    assert silence.deadlines(spec, 60) == {"valve": 900, "clock": 60}
    silence.time_out(["valve", "clock"])
    assert (silence.deadlines(spec, 60), silence.quiet) == ({}, False)


def test_a_finished_recording_never_times_out():
    silence = Silence()
    silence.hear(["a", "b"], 0)
    assert silence.deadlines(Spec.from_dict({"live": False, "sensors": {"a": {"timeout": 1}}}), 60) == {}
