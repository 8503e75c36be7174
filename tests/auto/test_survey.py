"""A small survey. Each limit on a share is about two standard errors above what the full survey aims at."""

import pytest

from tests.auto.signals import FURTHER_SIGNALS, SIGNALS
from tests.auto.survey import Figures, figures, survey

LIMITS = Figures(0.62, 0.075, 0.027, 5, 0.075, 0.08, 0.25)
FURTHER_LIMITS = Figures(0.75, 0.09, 0.04, 5, 0.09, 0.1, 0.25)  # fewer scenes, with less rest to average over
SURVEYS = {"usual": (SIGNALS, 150, LIMITS), "further": (FURTHER_SIGNALS, 60, FURTHER_LIMITS)}


@pytest.fixture(scope="module", params=SURVEYS)
def missed(request):
    signals, count, limits = SURVEYS[request.param]
    found = figures(survey(2024, count, signals))._asdict()
    return {name: value for name, value in found.items() if not value <= getattr(limits, name)}


def test_it_beats_the_plain_methods_and_is_seldom_much_worse(missed):
    assert missed.keys() <= {"beyond"}, missed


def test_it_never_strays_far_beyond_the_readings(missed):
    assert "beyond" not in missed, missed
