"""The root search behind every European swaption, against plain integration."""

import numpy as np
import pytest

from ratesfw.foundation.arrays import Ragged
from ratesfw.numerics.lognormal_sums import LognormalSums


@pytest.mark.parametrize("spread", [1e-9, 0.01, 0.3, 2.0])
def test_rows_alone_and_together_match_their_integrals(spread):
    random, size, count = np.random.default_rng(0), 8, 60
    loadings = np.sort(random.uniform(0, spread, (count, size)))
    amounts = random.normal(0.03, 0.04, (count, size))  # coupons of either sign, so some rows have no root or several
    amounts[:, 0], amounts[:, -1] = -random.uniform(0, 2, count), 1.0
    amounts *= random.choice([-1, 1], (count, 1))
    amounts[:10] = random.normal(size=(10, size))

    z = np.linspace(-11, 9, 100_001)
    rows = list(zip(loadings, amounts, strict=True))
    payoffs = (np.maximum(np.exp(-0.5 * (z[:, None] + alpha) ** 2) @ own, 0) for alpha, own in rows)
    expected = [np.trapezoid(payoff, z) / np.sqrt(2 * np.pi) for payoff in payoffs]
    together = LognormalSums(loadings.ravel(), Ragged(np.full(count, size)), np.zeros(count * size))
    alone = [LognormalSums(alpha, Ragged(np.array([size])), 0 * alpha).expectations(own)[0] for alpha, own in rows]
    np.testing.assert_allclose(together.expectations(amounts.ravel()), expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(together.expectations(amounts.ravel()), alone, rtol=0, atol=1e-12)
