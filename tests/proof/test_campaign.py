"""A few cases of each kind of the campaigns in tests/benchmarks."""

import pytest

from tests.benchmarks import signal_campaign, texts
from tests.benchmarks.campaign import KINDS, trial


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_no_disc_misses_and_no_verdict_is_wrong(kind, seed):
    assert trial(100_000 + seed, kind) == (kind, True, True)


@pytest.mark.slow_except("awkward constant", "short period", "late switch")
@pytest.mark.parametrize("kind", texts.KINDS)
def test_no_verdict_contradicts_the_text(kind):
    trials = [texts.trial(100_000 + seed, kind) for seed in range(12)]
    assert [case for _, outcome, case in trials if outcome == "wrong"] == []
    assert any(outcome == "right" for _, outcome, _ in trials)


@pytest.mark.slow_except("0-jumps")
@pytest.mark.parametrize("kind", signal_campaign.KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_no_rate_over_signals_is_wrong_and_no_run_passes_its_bound(kind, seed):
    assert signal_campaign.trial(100_000 + seed, kind)[2:] == (True, True)
