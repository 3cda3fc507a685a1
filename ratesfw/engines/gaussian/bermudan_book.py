"""Many Bermudans under one Hull-White model, rolled back together. Each underlying is a Hermite series on its date."""

from dataclasses import dataclass

import numpy as np

from ratesfw.engines.gaussian.series import Series
from ratesfw.foundation.arrays import Bools, Floats, Ragged
from ratesfw.numerics.batch_roll_back import Bermudans


@dataclass(frozen=True, eq=False)
class BermudanBook:
    """E[Heₙ(z′) | z] = ρⁿ·Heₙ(z), so what the next date delivers joins a date's series with each term times ρⁿ."""

    series: Series
    counts_once: Bools  # by term
    correlation: Floats  # by date, of its state with that of the date before
    grids: Bermudans

    @classmethod
    def of(
        cls,
        loadings: Floats,
        counts_once: Bools,
        by_date: Ragged,
        by_option: Ragged,
        variance: Floats,
        correlation: Floats,
        refinement: float,
    ) -> "BermudanBook":
        grids = Bermudans.of(by_option, variance, refinement)
        return cls(Series.of(loadings, by_date), counts_once, correlation, grids)

    def values(self, amounts: Floats) -> Floats:
        return self.grids.of_series(self._delivered(amounts), self.correlation)

    def exercise_weights(self, amounts: Floats) -> Floats:
        """The derivative of its option's value by each amount."""
        own = self.grids.by_series(self._delivered(amounts), self.correlation)
        with_earlier, decay = own.copy(), self._decay(len(own))
        for dates in self.grids.by_option.blocks:
            for earlier, later in zip(dates.T[:-1], dates.T[1:], strict=True):
                with_earlier[:, later] += decay[:, later] * with_earlier[:, earlier]
        return np.where(self.counts_once, self.series.by_amount(own), self.series.by_amount(with_earlier))

    def _delivered(self, amounts: Floats) -> Floats:
        series = self.series.coefficients(amounts * ~self.counts_once)
        decay = self._decay(len(series))
        for dates in self.grids.by_option.blocks:
            for earlier, later in zip(dates.T[-2::-1], dates.T[:0:-1], strict=True):
                series[:, earlier] += decay[:, later] * series[:, later]
        return series + self.series.coefficients(amounts * self.counts_once) if self.counts_once.any() else series

    def _decay(self, count: int) -> Floats:
        return np.asarray(np.vander(self.correlation, count, increasing=True).T)
