"""The figure in docs/statements.md. MONTH_CUSTOMERS and MONTH_SEEDS make the set larger; -s prints the score."""

import os

import pytest

from tests.support.month import NUMBERINGS, live_through

CUSTOMERS = int(os.environ.get("MONTH_CUSTOMERS", 250))
SEEDS = [int(seed) for seed in os.environ.get("MONTH_SEEDS", "1").split(",")]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_nothing_is_settled_wrongly_and_nearly_all_that_a_clerk_would_settle_is(world, numbering, seed):
    score = live_through(world, numbering, seed, CUSTOMERS)

    print(
        f"\n{numbering}, seed {seed}: {score.transfers} transfers, {score.must_not_settle} must not settle, "
        f"{score.looks_mistyped} look mistyped, {score.settled_of_those} of {score.clerk_settles} settled, "
        f"{len(score.wrong)} wrong, {score.needless_tasks} needless tasks"
    )
    assert score.must_not_settle > CUSTOMERS / 6
    assert score.wrong == []
    assert (score.needless_tasks, score.discounts_left_open) == (0, 0)
    assert score.settled_of_those >= 0.97 * score.clerk_settles, score.missed
