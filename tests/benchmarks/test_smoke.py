"""A tiny run of the benchmarks, for their checks of the answers. No time is asserted."""

import numpy as np
import pytest

from benchmarks import command, method, peers, report, scenes

TINY = method.Size(1, 1200, 1000, requests=64, subscribers=5, published=3, sessions=10, first_start=False, history=0.01)
TINY = TINY._replace(clusters=(1,))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("known", 3),
        ("known-row", 2),
        ("smooth", 2),
        ("stores", 1),
        ("empty", 2),
        ("motion", 1),
        ("late", 4),
        ("round-trips", 3),
        ("disk", 1),
        ("large", 5),
        ("buckets", 1),
    ],
)
def test_the_answers_agree(name, count):
    lines, disagreements = command.run([name], TINY)
    assert disagreements == []
    assert len(lines) == count


def test_a_wrong_answer_fails_the_command(monkeypatch, capsys):
    monkeypatch.setattr(peers, "filterpy", lambda system, readings: readings.mean(axis=1, keepdims=True))
    assert command.main(["--quick", "empty"]) == 1
    assert "**The answers disagree** in `empty`" in capsys.readouterr().out


@pytest.mark.parametrize("check", [method.same_filter, method.nearly_optimal])
def test_the_plain_mean_does_not_pass_for_the_filter(check):
    scene = scenes.draw(scenes.random_walk(), 500)
    optimal = peers.filterpy(scene.system, scene.readings)
    with pytest.raises(method.Disagreement):
        check(np.mean(scene.readings, axis=1, keepdims=True), optimal, scene.truth)


def test_a_verdict_follows_the_median_of_the_rounds():
    lines = [report.compare("work", [1e-6] * 3, [2e-6, 4e-6, 9e-6], target, "equal") for target in (3, 5)]
    assert report.tables(lines)[0].splitlines()[2:] == [
        "| work | 1,000,000/s | 250,000/s | 4× (2 to 9) | 3× | met | equal |",
        "| work | 1,000,000/s | 250,000/s | 4× (2 to 9) | 5× | **missed** | equal |",
    ]
