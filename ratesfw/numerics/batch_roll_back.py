"""Backward induction for many Bermudan options at once, each in a one-factor Gaussian model of its own.

    U(z) = max(f(z), E[U′(z′) | z])        z′ = ρ·z + √(1 − ρ²)·ε        ρ = s/s′

f is the underlying of a date, a Hermite series as in `hermite_options.py`, and a prime marks the next date. Options
with the same number of dates share a grid, and one Fourier transform takes all of them back a date.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads its transforms only when they are used
from numpy.polynomial import hermite_e

from ratesfw.foundation.arrays import Floats, Ints, Ragged
from ratesfw.numerics.grid import NormalGrid
from ratesfw.numerics.hermite_options import powers

_WIDEST_STEP, _MOST_HALVINGS, _REACH = 0.125, 3, 7.5  # in standard deviations of the state
_NODES_AT_ONCE = 20_000  # few enough that a date's tables stay in the cache
_NUDGE = 1e-8


class _Step:
    """The expectation over one step, for options with different correlations.

    As for `Convolution`, it is a convolution between two scalings. The kernel's variance is (1 − ρ²)/ρ.
    """

    def __init__(self, grid: NormalGrid, correlation: Floats) -> None:
        rho, self._size = correlation[:, None], scipy.fft.next_fast_len(2 * len(grid), real=True)
        self._grid, self._correlation = grid, correlation
        self._tilt = np.exp(grid.z**2 * (-0.5 / (1 + rho)))
        self._totals = np.exp(grid.z**2 * (-0.5 * rho / (1 + rho)))
        # The kernel's own transform is right however narrow it is. A wide one would wrap around, and is sampled.
        frequency, high = 2 * np.pi * scipy.fft.rfftfreq(self._size, grid.step), np.maximum(rho, 0.5)
        self._transform = np.exp(frequency**2 * (-0.5 * (1 - high**2) / high)) / np.sqrt(high)
        if len(wide := np.flatnonzero(correlation < 0.5)):
            distance, variance = grid.step * self._size * scipy.fft.fftfreq(self._size), 1 - rho[wide] ** 2
            kernel = np.exp(distance**2 * (-0.5 * rho[wide] / variance)) * grid.step / np.sqrt(2 * np.pi * variance)
            self._transform[wide] = scipy.fft.rfft(kernel).real

    def back(self, values: Floats) -> Floats:
        return np.asarray(self._smoothed(self._tilt * values) / self._totals)

    def by_log_correlation(self, values: Floats, expected: Floats) -> Floats:
        """The derivative of `back`, which gives `expected` for these values."""
        return np.asarray((expected - _Step(self._grid, self._correlation * np.exp(-_NUDGE)).back(values)) / _NUDGE)

    def forward(self, chances: Floats) -> Floats:
        return np.asarray(self._tilt * self._smoothed(chances / self._totals))

    def _smoothed(self, values: Floats) -> Floats:
        return np.asarray(
            scipy.fft.irfft(scipy.fft.rfft(values, self._size) * self._transform, self._size)[:, : values.shape[1]]
        )


class _Date(NamedTuple):
    """By option and node: the option's value, and the weight of exercise."""

    value: Floats
    exercise: Floats
    step: _Step | None  # from the date before
    expected: Floats  # the value, as seen from the date before


@dataclass(frozen=True, eq=False)
class _Block:
    """Options that are rolled back together."""

    grid: NormalGrid
    options: Ints
    dates: Ints  # by option, the numbers of its dates

    def rolled_back(self, series: Floats, correlation: Floats) -> Iterator[_Date]:
        """From the last date to the first. `correlation` is of each date's state with that of the date before."""
        polynomials = hermite_e.hermevander(self.grid.z, len(series) - 1).T
        held = np.zeros((len(self.options), len(self.grid)))
        for number, dates in reversed(list(enumerate(self.dates.T))):
            gain = series[:, dates].T @ polynomials - held
            exercise = self.grid.positive_weights_by_row(gain, correlation[dates])
            value = held + exercise * gain
            step = _Step(self.grid, correlation[dates]) if number else None
            held = value if step is None else step.back(value)
            yield _Date(value, exercise, step, held)


class Slopes(NamedTuple):
    """The derivatives of each option's value by the moments and by the deviation of each of its dates."""

    by_moment: Floats
    by_deviation: Floats


@dataclass(frozen=True, eq=False)
class Bermudans:
    """The options' grids. They depend on the dates alone, so that a value moves smoothly with the market."""

    by_option: Ragged
    blocks: list[_Block]

    @classmethod
    def of(cls, by_option: Ragged, variance: Floats, refinement: float = 1.0) -> "Bermudans":
        """Each grid has two nodes to the narrowest step's standard deviation.

        `variance` is the state's on each date, in any unit. The time will do while the volatility is not yet known.
        """
        blocks = []
        for dates in by_option.blocks:
            kept = variance[dates[:, :-1]] / np.maximum(variance[dates[:, 1:]], 1e-300)
            narrowest = np.sqrt(1 - kept.max(axis=1, initial=0.0))
            halvings = np.clip(np.ceil(np.log2(2 * _WIDEST_STEP / np.maximum(narrowest, 1e-9))), 0, _MOST_HALVINGS)
            for count in np.unique(halvings):
                grid, own = NormalGrid(_WIDEST_STEP / 2**count / refinement, _REACH), dates[halvings == count]
                for part in np.array_split(own, -(-len(own) * len(grid) // _NODES_AT_ONCE)):
                    blocks.append(_Block(grid, by_option.row[part[:, 0]], part))
        return cls(by_option, blocks)

    def values(self, moments: Floats, deviation: Floats) -> Floats:
        """The deviations of an option's dates must not fall."""
        return self.of_series(moments * powers(deviation, moments), self._correlations(deviation))

    def of_series(self, series: Floats, correlation: Floats) -> Floats:
        """`correlation` is of each date's state with that of the date before, and zero on an option's first date."""
        values = np.empty(len(self.by_option))
        for block in self.blocks:
            for date in block.rolled_back(series, correlation):
                first_date = date
            values[block.options] = first_date.value @ block.grid.probabilities
        return values

    def by_series(self, series: Floats, correlation: Floats) -> Floats:
        """The derivatives of `of_series` by the series."""
        return self._forwards(series, correlation, by_correlation=False)[0]

    def slopes(self, moments: Floats, deviation: Floats) -> Slopes:
        scales, correlation = powers(deviation, moments), self._correlations(deviation)
        by_series, by_log_correlation = self._forwards(moments * scales, correlation, by_correlation=True)
        # A deviation scales its own date's series, lowers the correlation before it and raises the one after it.
        through_series = (np.arange(len(moments))[:, None] * moments * scales * by_series).sum(axis=0)
        by_log_deviation = through_series - by_log_correlation + np.roll(by_log_correlation, -1)
        by_deviation = np.divide(by_log_deviation, deviation, out=np.zeros(len(deviation)), where=deviation > 0)
        return Slopes(by_series * scales, by_deviation)

    def _forwards(self, series: Floats, correlation: Floats, *, by_correlation: bool) -> tuple[Floats, Floats]:
        """Exercise is optimal, so one pass forwards under its policy gives the derivatives by series and ln ρ."""
        by_series, by_log_correlation = np.zeros(series.shape), np.zeros(len(correlation))
        for block in self.blocks:
            grid, policy = block.grid, list(block.rolled_back(series, correlation))[::-1]
            polynomials = hermite_e.hermevander(grid.z, len(series) - 1)
            held = np.tile(grid.probabilities, (len(block.options), 1))  # the chance of each node, not yet exercised
            for dates, date in zip(block.dates.T, policy, strict=True):
                if date.step is not None:
                    if by_correlation:
                        slope = date.step.by_log_correlation(date.value, date.expected)
                        by_log_correlation[dates] = (held * slope).sum(axis=1)
                    held = date.step.forward(held)
                by_series[:, dates] = ((held * date.exercise) @ polynomials).T
                held = held * (1 - date.exercise)
        return by_series, by_log_correlation

    def _correlations(self, deviation: Floats) -> Floats:
        earlier = np.roll(deviation, 1)
        earlier[self.by_option.starts] = 0.0
        return np.asarray(np.divide(earlier, deviation, out=np.zeros(len(deviation)), where=deviation > 0))
