"""Each date's lognormal terms as a short series in the Hermite polynomials of the state.

    Σ Aₖ·exp(−αₖ·z − αₖ²/2) = Σₙ mₙ·Heₙ(z)        mₙ = Σₖ Aₖ·(−αₖ)ⁿ/n!

The weights belong to the model alone, so that new curves cost one product of a matrix with the amounts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratesfw.foundation.arrays import Floats, Ragged, Sparse
from ratesfw.numerics.hermite_options import degree_needed

LARGEST_LOADING = 0.7  # beyond which a series would be longer than the sum that it stands for


@dataclass(frozen=True, eq=False)
class Series:
    weights: Sparse  # by date and degree, and by term
    dates: int

    @classmethod
    def of(cls, loadings: Floats, by_date: Ragged) -> "Series":
        terms, count = len(loadings), degree_needed(np.abs(loadings).max(initial=0.0)) + 1
        # The rows of one date lie together, so that its amounts stay in the cache.
        entry = np.arange(terms) + by_date.spread((count - 1) * by_date.starts)
        values, columns, power = np.empty(count * terms), np.empty(count * terms, dtype=np.int32), np.ones(terms)
        for degree in range(count):
            values[entry], columns[entry] = power, np.arange(terms)
            entry, power = entry + by_date.spread(by_date.counts), power * loadings / -(degree + 1)
        rows = np.append(0, by_date.counts.repeat(count).cumsum()).astype(np.int32)
        return cls(sparse.csr_array((values, columns, rows), shape=(count * len(by_date), terms)), len(by_date))

    def coefficients(self, amounts: Floats) -> Floats:
        """mₙ, by degree and date."""
        return np.ascontiguousarray((self.weights @ amounts).reshape(self.dates, -1).T)

    def by_amount(self, by_coefficient: Floats) -> Floats:
        """The derivatives by each Aₖ, given those by the coefficients."""
        return np.asarray(self.weights.T @ by_coefficient.T.ravel())
