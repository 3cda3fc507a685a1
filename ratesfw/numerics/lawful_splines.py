"""Smiles that pass through their quotes, and imply a density that is continuous and not negative.

With k the distance from the forward and T the years, a volatility σ(k) implies a density that has the sign of

    (1 − k·σ′/σ)² + T·σ·σ″          less (T·σ·σ′/2)², if σ is lognormal and k is in the strike's logarithm

So a smile is a law if its curvature stays above a bound. Of the curves through the quotes that obey it, this is the
least bent: its curvature is a broken line, as a cubic spline's is, but cut off at the bound (Micchelli, Smith, Swetits
and Ward, 1985). Beyond the quotes its slope dies away under the same bound. See "The caplet surface" in
docs/mathematics.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.numerics.laws import density

CELLS_IN_A_GAP, _CELLS_IN_A_WING = 8, 16
_WING = 4.0  # standard deviations, over which a smile becomes flat
_MARGIN = 0.02  # the share of the density without curvature that is always kept
_LEAK = 1e-3  # how far the bound gives way, so that there is always a solution
_EASING = 4.0  # how much further it is moved where the quotes allow no law, so that the smile is no comb of spikes
_NARROW = 0.035  # standard deviations; between quotes this close a smile takes a step, and does not swing around them
_PASSES, _DAMPING = 16, 0.8


class Reach(NamedTuple):
    """What each smile must be a law for: rates with these forwards at either extreme, and these years at most."""

    lowest: Floats
    highest: Floats
    years: Floats
    is_lognormal: bool

    def take(self, rows: Ints) -> "Reach":
        return Reach(self.lowest[rows], self.highest[rows], self.years[rows], self.is_lognormal)


@dataclass(frozen=True, eq=False)
class LawfulSplines:
    """Tables by smile and node. The curvature is linear between the nodes, and the smile is flat beyond them."""

    nodes: Floats
    values: Floats
    slopes: Floats
    curvatures: Floats

    @classmethod
    def through(cls, knots: Floats, values: Floats, reach: Reach) -> "LawfulSplines":
        """`values` are by smile and knot."""
        layout = _Layout.of(knots, values, reach.years)
        weights = layout.solved(np.full(layout.nodes.shape, -np.inf), np.zeros(values.shape))
        splines = layout.splines(layout.curvatures(weights, np.full(layout.nodes.shape, -np.inf)))
        # The bound depends a little on the smile, so each is found from the other in turn.
        bound = splines._bound(reach)
        if not len(rows := np.flatnonzero((splines.curvatures < bound).any(axis=1))):
            return splines
        layout, reach, weights, bound = layout.take(rows), reach.take(rows), weights[rows], bound[rows]
        for _ in range(_PASSES):
            eased = layout.eased(bound)
            weights = layout.solved(eased, weights)
            bounded = layout.splines(layout.curvatures(weights, eased))
            bound += _DAMPING * (bounded._bound(reach) - bound)
        for name in ("values", "slopes", "curvatures"):
            getattr(splines, name)[rows] = getattr(bounded, name)
        return splines

    def curves(self) -> list[PPoly]:
        third = np.diff(self.curvatures) / np.diff(self.nodes)
        powers = np.stack([third / 6, self.curvatures[:, :-1] / 2, self.slopes[:, :-1], self.values[:, :-1]], axis=1)
        return list(map(PPoly.construct_fast, powers, self.nodes))

    def _bound(self, reach: Reach) -> Floats:
        years, value = reach.years[:, None], np.maximum(self.values, _least(self.values))
        leads = [
            _lead(self.nodes - forward[:, None], value, self.slopes, years, reach.is_lognormal)
            for forward in (reach.lowest, reach.highest)
        ]
        return np.asarray(-(1 - _MARGIN) * np.maximum(np.minimum(*leads), 0.0) / (years * value))


def implied_density(curve: PPoly, forward: Floats, years: Floats, is_lognormal: bool) -> Floats:
    """By rate and node of a smile."""
    value, slope, curvature = (curve(curve.x, order) for order in range(3))
    value, distance, years = np.maximum(value, _least(value)), curve.x - forward[:, None], years[:, None]
    deviation = value * np.sqrt(years)
    factor = _lead(distance, value, slope, years, is_lognormal) + years * value * curvature
    return np.asarray(factor * density(distance / deviation + is_lognormal * deviation / 2) / deviation)


def _lead(distance: Floats, value: Floats, slope: Floats, years: Floats, is_lognormal: bool) -> Floats:
    return np.asarray((1 - distance * slope / value) ** 2 - is_lognormal * (years * value * slope / 2) ** 2)


def _least(values: Floats) -> Floats:
    """What stands in for a volatility of zero, which a cap that cannot be met leaves."""
    return np.asarray(0.01 * values.max(axis=-1, keepdims=True) + 1e-12)


class _Layout(NamedTuple):
    """The smile meets its quotes, and ends flat, if `hats` @ curvatures = `bends`."""

    nodes: Floats  # by smile and node
    values: Floats  # by smile and knot
    hats: Floats  # by smile, knot and node: the integral of the knot's hat function times the node's
    bends: Floats  # by smile and knot: the change of the chords' slope
    suppleness: Floats  # by smile and node: how readily the smile bends there, over the node's width
    slack: Floats  # by smile and node: one, but far more within a narrow gap, whose step the bound must not spread

    @classmethod
    def of(cls, knots: Floats, values: Floats, years: Floats) -> "_Layout":
        gaps, smiles = np.diff(knots), len(values)
        chords = np.diff(values) / gaps
        edges, outward = np.maximum(values[:, [0, -1]], _least(values)), chords[:, [0, -1]] * [-1, 1]
        deviations = edges * np.sqrt(years)[:, None]
        widths = 1 / (1 / (_WING * deviations) + np.maximum(-outward, 0.0) / edges)  # a falling wing stays positive
        across = np.arange(CELLS_IN_A_GAP) / CELLS_IN_A_GAP
        inner = np.append(knots[:-1, None] + gaps[:, None] * across, knots[-1])
        out = (np.arange(1, _CELLS_IN_A_WING + 1) / _CELLS_IN_A_WING) ** 1.5
        nodes = np.hstack(
            [knots[0] - widths[:, :1] * out[::-1], np.tile(inner, (smiles, 1)), knots[-1] + widths[:, 1:] * out]
        )

        hats = np.array([np.interp(inner, knots, unit) for unit in np.eye(len(knots))])
        hats, cells = np.pad(hats, [(0, 0), (_CELLS_IN_A_WING,) * 2], mode="edge"), np.diff(nodes)[:, None]
        integrals = np.zeros((smiles, *hats.shape))
        integrals[..., :-1] += cells * (2 * hats[:, :-1] + hats[:, 1:]) / 6
        integrals[..., 1:] += cells * (hats[:, :-1] + 2 * hats[:, 1:]) / 6

        narrowness = (_NARROW * deviations.min(axis=1)[:, None] / gaps) ** 4
        within = 1 + (narrowness[..., None] * np.sin(np.pi * across) ** 2).reshape(smiles, -1)
        fading = np.tile(1 + 1e-9 - out, (smiles, 1))
        readiness = np.hstack([fading[:, ::-1], within, np.ones((smiles, 1)), fading])
        suppleness = readiness / integrals.sum(axis=1)
        return cls(
            nodes,
            values,
            integrals,
            np.diff(chords, prepend=0.0, append=0.0),
            suppleness,
            np.maximum(readiness - 1, 1.0),
        )

    def take(self, rows: Ints) -> "_Layout":
        return _Layout(*(table[rows] for table in self))

    def eased(self, bound: Floats) -> Floats:
        """The bound, lowered around each quote that bends the smile further than it allows."""
        bound = bound * self.slack
        allowed = (self.hats @ bound[..., None])[..., 0]
        excess = np.maximum(self.bends / np.minimum(allowed, -1e-12) - 1, 0.0)
        return np.asarray(bound * (1 + _EASING * (excess[:, None] @ self.hats)[:, 0] / self.hats.sum(axis=1)))

    def curvatures(self, weights: Floats, bound: Floats) -> Floats:
        free = self._free(weights)
        return np.asarray(free + (1 - _LEAK) * np.maximum(bound - free, 0.0))

    def solved(self, bound: Floats, weights: Floats) -> Floats:
        """The weight of each knot's hat in the curvature, by Newton's method on the convex dual of the bending."""
        for _ in range(60):
            is_cut = self._free(weights) < bound
            stiffness = (self.hats * (self.suppleness * np.where(is_cut, _LEAK, 1.0))[:, None]) @ self.hats.swapaxes(
                1, 2
            )
            miss = self.bends - (self.hats @ self.curvatures(weights, bound)[..., None])[..., 0]
            step = np.linalg.solve(stiffness, miss[..., None])[..., 0]
            is_done = ((self._free(weights + step) < bound) == is_cut).all(axis=1)
            if is_done.all():
                return np.asarray(weights + step)
            before, share = self._dual(weights, bound), np.ones((len(step), 1))
            for _ in range(20):
                is_worse = ~is_done & (self._dual(weights + share * step, bound) > before)
                if not is_worse.any():
                    break
                share[is_worse] /= 4
            weights = weights + share * step
        return weights

    def splines(self, curvatures: Floats) -> LawfulSplines:
        cells, left, right = np.diff(self.nodes), curvatures[:, :-1], curvatures[:, 1:]
        slopes = np.pad((cells * (left + right) / 2).cumsum(axis=1), [(0, 0), (1, 0)])
        values = np.pad((cells * (slopes[:, :-1] + cells * (2 * left + right) / 6)).cumsum(axis=1), [(0, 0), (1, 0)])
        # Rounding must not move a quote, so each stretch starts from its own.
        knot = np.clip((np.arange(values.shape[1]) - _CELLS_IN_A_WING) // CELLS_IN_A_GAP, 0, self.values.shape[1] - 1)
        values = self.values[:, knot] + (values - values[:, _CELLS_IN_A_WING + CELLS_IN_A_GAP * knot])
        return LawfulSplines(self.nodes, values, slopes, curvatures)

    def _free(self, weights: Floats) -> Floats:
        return np.asarray(self.suppleness * (weights[:, None] @ self.hats)[:, 0])

    def _dual(self, weights: Floats, bound: Floats) -> Floats:
        free = self._free(weights)
        bending = (free**2 - (1 - _LEAK) * np.maximum(bound - free, 0.0) ** 2) / self.suppleness
        return np.asarray(bending.sum(axis=1) / 2 - (weights * self.bends).sum(axis=1))
