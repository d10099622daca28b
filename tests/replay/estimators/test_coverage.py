"""A small, seeded version of benchmarks/coverage.py. Bounds allow for the few logs."""

import pytest

from benchmarks.coverage import KINDS, SETTINGS, coverage, overlapping, soundness, winners


@pytest.mark.parametrize("name", SETTINGS)
def test_intervals_hold_and_stay_useful(name):
    setting = SETTINGS[name]
    held, width = coverage(setting, 100)
    assert min(held.values()) >= 0.9
    assert setting.revenue or width <= (2 if setting.logging else 1.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["400 users who keep their arm", "A tenth of non-clicks kept", "Revenue, σ = 1.5"]
)
def test_intervals_hold_on_hard_logs(name):
    found = soundness(KINDS[name], 40)
    assert min(found.held, found.gap_held) >= 0.85
    assert max(found.width, found.gap_width) <= 1.6


def test_equally_good_policies_give_no_winner():
    assert winners(50)[0] <= 0.06


def test_a_clear_lead_is_declared():
    assert winners(30, lead=5)[1] >= 0.8


def test_the_gap_between_overlapping_policies_is_covered():
    declared, held = overlapping(100)
    assert declared <= 0.1
    assert 0.9 <= held < 1
