"""Backward induction for one option whose underlying is given by its values on the nodes of a grid.

    S(z) = listed(z) + E[S′(z′) | z]                                          what is delivered on this date and later
    U(z) = min(S + once − their fee, max(S + once − fee, E[U′(z′) | z]))      the holder's right, and the counterparty's

A prime marks the next date. Values are deflated, so that the standardised state z has no drift.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.grid import NormalGrid
from ratesfw.numerics.laws import density

_NUDGES = 0.01, -0.01  # of the noise


class NodeFlows(NamedTuple):
    """By date and node."""

    listed: Floats  # what this date is the last to deliver
    once: Floats  # what it alone delivers
    unit_fee: Floats


def exercise_weights(grid: NormalGrid, gain: Floats, unit_fee: Floats, fees: Floats, correlation: float) -> Floats:
    """The weight of exercise at each node, by the holder and by the counterparty. `gain` is before any fee."""
    weights = np.zeros((2, len(grid)))
    for party, (sign, fee) in enumerate(zip((1.0, -1.0), fees.tolist(), strict=True)):
        if abs(fee) < np.inf:
            weights[party] = grid.positive_weights(sign * (gain - fee * unit_fee), correlation)
    return weights


def gained(weights: Floats, gain: Floats, unit_fee: Floats, fees: Floats) -> Floats:
    """What exercise with these weights adds to holding on."""
    return np.asarray(weights.sum(axis=0) * gain - (np.where(np.isfinite(fees), fees, 0.0) @ weights) * unit_fee)


def _from_noise(grid: NormalGrid, gain: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """What a normal noise adds to max(gain, 0); and to the weight of exercise, which is the derivative by the gain.

    That time value may be far narrower than the grid's step, so it is averaged over the gains within each node's cell.
    """
    noise = np.maximum(np.abs(noise), 1e-9 * max(np.abs(noise).max(), np.abs(gain).max()))
    middles = (gain[1:] + gain[:-1]) / 2
    edges = np.array([np.append(gain[0], middles), np.append(middles, gain[-1])]) / noise
    edges += np.array([[-1e-4], [1e-4]]) * np.where(edges[1] < edges[0], -1.0, 1.0)
    x, width = np.abs(edges), edges[1] - edges[0]
    time_value = density(x) - x * ndtr(-x)
    its_integral = np.sign(edges) * (0.25 - ((1 + x**2) * ndtr(-x) - x * density(x)) / 2)
    average = (its_integral[1] - its_integral[0]) / width

    # An edge lies halfway between two nodes, so each has half of the derivative by it.
    by_left, by_right = grid.probabilities * np.array([average - time_value[0], time_value[1] - average]) / width
    by_edge = np.append(2 * by_left[0], np.append(by_right[:-1] + by_left[1:], 2 * by_right[-1]))
    return noise * average, (by_edge[:-1] + by_edge[1:]) / 2 / grid.probabilities


class Noise(NamedTuple):
    """A rate that fixes days before a date is known then, but not from z. The rest of it is a second normal, w."""

    slopes: Floats  # by date and node, of the gain by w
    pulls: Floats  # by date: the mean of w is this times z⁻ − ρ·z, where z⁻ is the state on the date before


class RolledBack(NamedTuple):
    value: float
    policy: Floats  # by date, party and node: the weight of exercise
    noise: Noise | None = None
    policy_by_noise: Floats | None = None  # and its derivative by w


class Slopes(NamedTuple):
    """The value's derivatives."""

    by_flows: NodeFlows
    by_noise: Floats  # by date and node


@dataclass(frozen=True, eq=False)
class NodeOption:
    grid: NormalGrid
    correlations: Floats  # of each date's state with that of the date before; zero for the first
    fees: Floats  # by date and party, and infinite where that party has no right

    def rolled_back(self, flows: NodeFlows, noise: Noise | None = None, *, for_slopes: bool = False) -> RolledBack:
        grid, dates = self.grid, len(self.fees)
        policy, delivered = np.zeros((dates, 2, len(grid))), self.delivered(flows, noise)
        by_noise = np.zeros(policy.shape) if noise is not None and for_slopes else None
        held = option = np.zeros(len(grid))
        for date in reversed(range(dates)):
            gain, slopes = delivered[date] - held, None if noise is None else noise.slopes[date]
            added, policy[date] = self._decided(date, gain, flows.unit_fee[date], slopes)
            if by_noise is not None and slopes is not None:
                up, down = (self._decided(date, gain + w * slopes, flows.unit_fee[date], slopes)[1] for w in _NUDGES)
                by_noise[date] = (up - down) / (2 * _NUDGES[0])
            option = held + added
            if date:
                held = self._back(date, option, noise, policy[date].sum(axis=0))
        return RolledBack(float(grid.probabilities @ option), policy, noise, by_noise)

    def _decided(self, date: int, gain: Floats, unit_fee: Floats, noise: Floats | None) -> tuple[Floats, Floats]:
        """What exercise adds to holding on, and its weight by party."""
        weights = exercise_weights(self.grid, gain, unit_fee, self.fees[date], self.correlations[date])
        added = gained(weights, gain, unit_fee, self.fees[date])
        if noise is not None and noise.any():
            for party in np.flatnonzero(np.isfinite(self.fees[date])):
                sign = 1.0 - 2 * party
                extra, more = _from_noise(self.grid, sign * (gain - self.fees[date, party] * unit_fee), noise)
                added, weights[party] = added + sign * extra, weights[party] + more
        return added, weights

    def delivered(self, flows: NodeFlows, noise: Noise | None = None) -> Floats:
        """S + once, by date and node."""
        lasting = flows.listed.copy()
        for date in range(len(lasting) - 1, 0, -1):
            lasting[date - 1] += self._back(date, lasting[date], noise)
        return np.asarray(lasting + flows.once)

    def _back(self, date: int, values: Floats, noise: Noise | None, entered: Floats | float = 1.0) -> Floats:
        """The mean of a date's values on the date before. They have the noise where its flows are `entered`."""
        rho, z = self.correlations[date], self.grid.z
        step = self.grid.quickest_step(rho)
        if noise is None or not noise.pulls[date]:
            return step.back(values)
        pulled = noise.pulls[date] * noise.slopes[date] * entered
        return np.asarray(step.back(values - rho * z * pulled) + z * step.back(pulled))

    def slopes(self, rolled_back: RolledBack) -> Slopes:
        """Exercise is optimal, so a pass forwards under its policy gives them."""
        _, policy, noise, policy_by_noise = rolled_back
        by_flows, by_noise = NodeFlows(*np.zeros((3, *policy[:, 0].shape))), np.zeros(policy[:, 0].shape)
        held, entered = self.grid.probabilities, np.zeros(len(self.grid))
        for date, weights in enumerate(policy):
            (held, held_w), (entered, entered_w) = (self._forward(date, one, noise) for one in (held, entered))
            entering = held * weights
            if policy_by_noise is not None:
                by_noise[date] = entered_w + (held_w * weights + held * policy_by_noise[date]).sum(axis=0)
                entering += held_w * policy_by_noise[date]
            by_flows.once[date] = entering.sum(axis=0)
            by_flows.unit_fee[date] = -np.where(np.isfinite(self.fees[date]), self.fees[date], 0.0) @ entering
            held, entered = held - by_flows.once[date], entered + by_flows.once[date]
            by_flows.listed[date] = entered
        return Slopes(by_flows, by_noise)

    def _forward(self, date: int, chances: Floats, noise: Noise | None) -> tuple[Floats, Floats | float]:
        """Where chances lie after the step to a date; and those times the mean of w."""
        if not date:
            return chances, 0.0
        rho, z = self.correlations[date], self.grid.z
        step = self.grid.quickest_step(rho)
        moved = step.forward(chances)
        return moved, 0.0 if noise is None else noise.pulls[date] * (step.forward(z * chances) - rho * z * moved)

    def chances(self, policy: Floats, means: Floats) -> Floats:
        """The chance of exercise by date and party, under the measure in which z has these means."""
        chances, z, held, mean_before = np.zeros((len(policy), 2)), self.grid.z, self.grid.probabilities, 0.0
        for date, (weights, rho, mean) in enumerate(zip(policy, self.correlations, means, strict=True)):
            # The weight exp(u·(z′ − ρz)) moves the mean of a step by u·(1 − ρ²).
            variance = 1 - rho**2
            tilt = (mean - rho * mean_before) / variance if variance > 1e-12 else 0.0
            if date:
                held = self.grid.quickest_step(rho).forward(held * np.exp(-tilt * rho * z))
            held, mean_before = held * np.exp(tilt * z - tilt**2 * variance / 2), mean
            chances[date], held = weights @ held, held * (1 - weights.sum(axis=0))
        return chances
