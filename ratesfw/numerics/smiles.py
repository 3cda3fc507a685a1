"""Normal volatility as a function of the strike's offset from the forward, for many smiles at once.

    between and near the quotes     SABR, plus a spline through what SABR leaves of each quote
    in the wings                    a variance that is linear in the offset

See "The cube" in docs/mathematics.md.
"""

from dataclasses import dataclass

import numpy as np

from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.numerics.sabr import SabrParameters, normal_volatility
from ratesfw.numerics.sabr_fit import QuotedSmiles, fit_sabr

_WINGS_FROM = 0.04  # the offset beyond which Hagan's expansion is not trusted, unless the quotes reach further
_LOWEST_SHARE = 0.4  # of the shifted forward; his volatility collapses as the shifted strike nears zero
_ROWS_APART = 100.0  # more than the width of any smile


def usual_shifted_forward(lowest_offset: Floats) -> Floats:
    """Forward plus shift: 7%, as for a 4% forward and a 3% shift; or more, to keep 3% below the lowest quote.

    It does not depend on the curves, so neither does a smile that is quoted by offset.
    """
    return np.asarray(np.maximum(0.07, 0.03 - lowest_offset))


@dataclass(frozen=True, eq=False)
class _Splines:
    """Cubic splines through a table's rows, twice differentiable between the knots and flat beyond them."""

    keys: Floats  # the knots, in one increasing list for all the rows
    knots: Floats
    coefficients: Floats  # by power and knot
    ends: Floats  # the first and the last knot of each row

    @classmethod
    def through(cls, knots: Floats, values: Floats, counts: Ints) -> "_Splines":
        """Each row has its own `counts` knots, which SciPy's splines cannot take at once.

        With h the gaps and d the chords, the slopes solve hᵢ·sᵢ₋₁ + 2(hᵢ₋₁ + hᵢ)·sᵢ + hᵢ₋₁·sᵢ₊₁ = 3(hᵢ·dᵢ₋₁ + hᵢ₋₁·dᵢ).
        """
        size, width = knots.shape
        gaps = np.diff(knots, append=knots[:, -1:])
        gaps = np.where(gaps > 0, gaps, 1.0)
        chords = np.diff(values, append=values[:, -1:]) / gaps
        system, right = np.tile(np.eye(width), (size, 1, 1)), np.zeros((size, width))
        row, at = np.nonzero((np.arange(width) > 0) & (np.arange(width) < counts[:, None] - 1))
        before, after = gaps[row, at - 1], gaps[row, at]
        system[row, at, at - 1], system[row, at, at], system[row, at, at + 1] = after, 2 * (before + after), before
        right[row, at] = 3 * (after * chords[row, at - 1] + before * chords[row, at])
        slopes = np.linalg.solve(system, right[:, :, None])[:, :, 0]
        bend = (slopes + np.roll(slopes, -1, axis=1) - 2 * chords) / gaps
        coefficients = np.array([values, slopes, (chords - slopes) / gaps - bend, bend / gaps]).reshape(4, -1)
        keys = knots + _ROWS_APART * np.arange(size)[:, None]
        return cls(keys.ravel(), knots.ravel(), coefficients, knots[:, [0, -1]].T)

    def at(self, rows: Ints, x: Floats) -> Floats:
        x = np.clip(x, self.ends[0][rows], self.ends[1][rows])
        knot = self.keys.searchsorted(x + _ROWS_APART * rows, side="right") - 1
        t, (c0, c1, c2, c3) = x - self.knots[knot], self.coefficients[:, knot]
        return np.asarray(c0 + t * (c1 + t * (c2 + t * c3)))


@dataclass(frozen=True, eq=False)
class _Middles:
    """The smiles without their wings."""

    quoted: QuotedSmiles
    sabr: SabrParameters
    leftovers: _Splines | None

    def at(self, rows: Ints, offset: Floats) -> Floats:
        alpha, beta, rho, nu = self.sabr
        own, forward = SabrParameters(alpha[rows], beta, rho[rows], nu[rows]), self.quoted.shifted_forward[rows]
        shape = normal_volatility(own, forward, forward + offset, self.quoted.years[rows])
        return shape if self.leftovers is None else np.asarray(shape + self.leftovers.at(rows, offset))


@dataclass(frozen=True, eq=False)
class Smiles:
    """`sabr_volatility` is the fit at each quote. `cuts` and `wing_slopes` have a row for each side, low and high."""

    middles: _Middles
    sabr_volatility: Floats
    cuts: Floats
    wing_slopes: Floats  # of the volatility, outwards, at the cuts

    @classmethod
    def of(cls, quoted: QuotedSmiles, beta: float, *, smooth: bool = False, near: "Smiles | None" = None) -> "Smiles":
        """Smiles that pass through their quotes; or, if `smooth`, the SABR fits alone."""
        rows, middles = (
            np.arange(len(quoted.years)),
            _Middles(quoted, fit_sabr(quoted, beta, near.middles.sabr if near else None), None),
        )
        fitted = middles.at(rows[:, None], quoted.offset)
        if not smooth:
            leftovers = _Splines.through(quoted.offset, quoted.volatility - fitted, quoted.is_quoted.sum(axis=1))
            middles = _Middles(quoted, middles.sabr, leftovers)

        lowest = np.maximum(-_WINGS_FROM, (_LOWEST_SHARE - 1) * quoted.shifted_forward)
        cuts = np.array([np.minimum(quoted.offset[:, 0], lowest), np.maximum(quoted.offset[:, -1], _WINGS_FROM)])
        at_cuts, outwards = middles.at(rows, cuts), np.array([[-1e-6], [1e-6]])
        slopes = (middles.at(rows, cuts + outwards) - at_cuts) / 1e-6
        # A steeper wing would have a negative density.
        steepest = 1 / (np.sqrt(quoted.years) + np.abs(cuts) / at_cuts)
        return cls(middles, fitted, cuts, np.clip(slopes, 0.0, steepest))

    def at(self, rows: Ints, offset: Floats, flat_from: float | None = None) -> Floats:
        """The normal volatility of the given smiles at these offsets; flat beyond both `flat_from` and the quotes."""
        if flat_from is not None:
            lowest, highest = self.middles.quoted.offset[:, [0, -1]].T
            offset = np.clip(offset, np.minimum(lowest, -flat_from)[rows], np.maximum(highest, flat_from)[rows])
        within = np.clip(offset, self.cuts[0][rows], self.cuts[1][rows])
        volatility, beyond = self.middles.at(rows, within), offset - within
        if not beyond.any():
            return volatility
        rise = np.abs(beyond) * self.wing_slopes[(beyond > 0).astype(np.int64), rows]
        return np.where(volatility > 0, np.sqrt(np.abs(volatility * (volatility + 2 * rise))), volatility)
