"""Options on an underlying that is a short series in the Hermite polynomials of one normal state.

A sum of lognormal terms in a state x = s·z, where z is standard normal, is

    f(z) = Σ Aₖ·exp(−hₖ·s·z − hₖ²s²/2) = Σₙ mₙ·sⁿ·Heₙ(z)        mₙ = Σ Aₖ·(−hₖ)ⁿ/n!

The `moments` mₙ do not depend on the deviation s, so it can be solved for without touching the terms again.
Tables of them have a row for each n, and a column for each underlying.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import ndtr

from ratesfw.foundation.arrays import Bools, Floats
from ratesfw.foundation.errors import MarketDataError
from ratesfw.numerics.laws import density

_HIGHEST_DEGREE = 60
_REACH = 9.0


def degree_needed(largest_loading: float) -> int:
    """The degree at which the next term, aⁿ·Heₙ/n!, has a root mean square of 1e-13."""
    for degree in range(4, _HIGHEST_DEGREE):
        if largest_loading ** (degree + 1) < 1e-13 * math.sqrt(math.factorial(degree + 1)):
            return degree
    raise MarketDataError(
        "the volatility is too large for so long a swap: its bonds would move by many times their price"
    )


def powers(deviation: Floats, moments: Floats) -> Floats:
    """sⁿ, in the shape of the moments."""
    return np.asarray(np.vander(deviation, len(moments), increasing=True).T)


def slope_about(moments: Floats, middle: Floats) -> Floats:
    """m₁ as it would be if every h were measured from `middle`."""
    return np.asarray(moments[1] + middle * moments[0])


class European(NamedTuple):
    """E[f⁺], and its derivatives by the deviation and by each moment."""

    value: Floats
    vega: Floats
    by_moment: Floats


def european(moments: Floats, deviation: Floats, middle: Floats) -> European:
    """For an f that rises through zero at z*: m₀·N(−z*) + n(z*)·Σₙ₌₁ mₙ·sⁿ·Heₙ₋₁(z*). One that falls is mirrored.

    `middle` is a typical h of its terms. Divided by the bond that has that h, f is nearly a line: a first guess.
    """
    deviation, line_slope = np.maximum(deviation, 1e-100), slope_about(moments, middle)
    signed = np.where(line_slope < 0, -deviation, deviation)
    scales, rise = powers(signed, moments), np.maximum(line_slope * signed, 1e-300)
    series = moments * scales
    root, slope = _root(series, np.clip(-moments[0] / rise - middle * signed, -_REACH, _REACH), 1e-6 * rise)
    by_term = _by_term(root, len(series))
    return European((series * by_term).sum(axis=0), density(root) * slope / deviation, scales * by_term)


def european_value(series: Floats) -> Floats:
    """E[f⁺] alone, for f = Σₙ seriesₙ·Heₙ(z) that is nearly a line."""
    series = series.copy()
    series[1::2] *= np.sign(series[1])
    rise = np.maximum(series[1], 1e-300)
    root, _ = _root(series, -np.clip(series[0], -_REACH * rise, _REACH * rise) / rise, 1e-6 * rise)
    return np.asarray(np.einsum("ij,ij->j", series, _by_term(root, len(series))))


def _root(series: Floats, root: Floats, least_slope: Floats) -> tuple[Floats, Floats]:
    """Of an f that rises, with its slope there, by Newton's method on the series' ordinary polynomial."""
    coefficients = _as_powers(len(series)) @ series
    for _ in range(30):
        value, slope = coefficients[-1].copy(), np.zeros(len(root))
        for coefficient in coefficients[-2::-1]:
            slope *= root
            slope += value
            value *= root
            value += coefficient
        slope = np.maximum(slope, least_slope)
        root, before = np.clip(root - np.clip(value, -2 * slope, 2 * slope) / slope, -_REACH, _REACH), root
        # The error left is about the step squared, and an error in an optimal boundary costs only its own square.
        if np.abs(root - before).max(initial=0.0) < 1e-5:
            break
    return root, slope


@cache
def _as_powers(count: int) -> Floats:
    """The matrix that turns a series in Heₙ into one in zⁿ."""
    return np.column_stack([np.pad(hermite_e.herme2poly(row), (0, count))[:count] for row in np.eye(count)])


def _by_term(root: Floats, count: int) -> Floats:
    """E[Heₙ(z)·1{z > root}]: N(−root), and then n(root)·Heₙ₋₁(root)."""
    table = np.empty((count, len(root)))
    table[0], table[1] = ndtr(-root), density(root)
    for degree in range(2, count):
        table[degree] = root * table[degree - 1] - (degree - 2) * table[degree - 2]
    return table


def is_monotone(series: Floats) -> Bools:
    """Whether f has one root at most, as far out as has any weight: its linear term outweighs the others' slopes."""
    degrees = np.arange(2, len(series))
    largest = np.abs(hermite_e.hermevander(np.linspace(0.0, _REACH, 91), len(series) - 2)).max(axis=0)
    return np.asarray((degrees * largest[1:]) @ np.abs(series[2:]) < 0.9 * np.abs(series[1]))
