"""The first few hundred problems of `make honesty`."""

from tests.honesty.tally import faults, passes, summary, trial

COUNT = 400


def test_no_claim_is_false_and_nearly_all_are_proven():
    outcomes = [trial(seed) for seed in range(COUNT)]
    assert passes(outcomes), "\n".join([*map(str, faults(outcomes)), summary(outcomes)])
