"""The first few hundred problems of `make honesty`."""

from tests.honesty.judge import PROVEN, UNPROVEN
from tests.honesty.tally import faults, passes, summary, trial

COUNT = 400


def test_no_claim_is_false_and_nearly_all_are_proven():
    outcomes = [trial(seed) for seed in range(COUNT)]
    assert passes(outcomes), "\n".join([*map(str, faults(outcomes)), summary(outcomes)])


def test_a_small_share_of_a_huge_violation_is_not_feasible():
    assert trial(9847).verdict in (PROVEN, UNPROVEN)
