"""Puts on a forward bond price F = (1 + r)^(−α) whose effective rate r is lognormal.

This is equation 16 of Sandmann, Sondermann and Miltersen (1994). In y = ln r, with total variance as time, it reads
u′ = ½(u_yy − (1 − (α + 1)·r/(1 + r))·u_y).
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads its solvers only when they are used
from scipy.special import expit, ndtr

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.grid import NormalGrid

_UNIT = NormalGrid(1 / 128, 1.0)
_REACH = 7.5  # standard deviations
_ROWS_AT_ONCE = 200


class Put(NamedTuple):
    """E[(strike − F)⁺] under the forward measure of the bond's delivery, and its two derivatives."""

    value: Floats
    by_forward: Floats
    by_strike: Floats


def put(forward: Floats, strike: Floats, period: Floats, variance: Floats) -> Put:
    """In closed form where the period is one year, and by finite differences elsewhere."""
    exercised = (strike > forward).astype(float)
    result = np.array([(strike - forward) * exercised, -exercised, exercised])
    live = np.flatnonzero((variance > 0) & (strike > 0) & (strike < 1))
    distance = np.abs(_log_rate(forward[live], period[live]) - _log_rate(strike[live], period[live]))
    live = live[distance < (_REACH + np.sqrt(variance[live]) * np.maximum(period[live], 1)) * np.sqrt(variance[live])]
    annual = np.abs(period[live] - 1) < 1e-12
    result[:, live[annual]] = closed_form(forward[live[annual]], strike[live[annual]], variance[live[annual]])
    for first in range(0, (~annual).sum(), _ROWS_AT_ONCE):
        rows = live[~annual][first : first + _ROWS_AT_ONCE]
        result[:, rows] = finite_differences(forward[rows], strike[rows], period[rows], variance[rows])
    return Put(*result)


def closed_form(forward: Floats, strike: Floats, variance: Floats) -> Put:
    """Proposition 1, for α = 1: k(1 − F)·N(d₁) − F(1 − k)·N(d₂)."""
    deviation = np.sqrt(variance)
    d1 = np.log(strike * (1 - forward) / (forward * (1 - strike))) / deviation + deviation / 2
    first, second = ndtr(d1), ndtr(d1 - deviation)
    value = strike * (1 - forward) * first - forward * (1 - strike) * second
    return Put(value, -strike * first - (1 - strike) * second, (1 - forward) * first + forward * second)


def finite_differences(forward: Floats, strike: Floats, period: Floats, variance: Floats) -> Put:
    """Central differences with the strike on a node, extrapolated over three grids, and exact in time."""
    centre, deviation = _log_rate(strike, period), np.sqrt(variance)
    offset = _log_rate(forward, period) - centre
    reach = np.abs(offset) + (_REACH + deviation / 2) * deviation
    # Solve for the option that is out of the money, which keeps its relative accuracy, and add parity.
    side = np.where(offset < 0, 1.0, -1.0)
    coarse, middle, fine = (
        _solve(centre, reach, period, variance, side, factor)[..., ::factor] for factor in (1, 2, 4)
    )
    options, digitals = (64 * fine - 20 * middle + coarse) / 45
    rows, at, step = np.arange(len(forward)), offset / reach, 1e-6
    value, up, down = (_UNIT.interpolate(options, rows, at + shift) for shift in (0.0, step, -step))
    by_forward = (up - down) / (2 * step * reach) / (-period * forward * expit(centre + offset))
    by_strike, parity = side * _UNIT.interpolate(digitals, rows, at), side < 0
    return Put(np.maximum(value, 0.0) + parity * (strike - forward), by_forward - parity, by_strike + parity)


def _log_rate(price: Floats, period: Floats) -> Floats:
    return np.asarray(np.log(np.expm1(-np.log(price) / period)))


def _solve(centre: Floats, reach: Floats, period: Floats, variance: Floats, side: Floats, factor: int) -> Floats:
    """The option and its digital on every node; all the rows form one tridiagonal system."""
    unit = np.linspace(-1, 1, (len(_UNIT) - 1) * factor + 1)
    y, step = centre[:, None] + reach[:, None] * unit, reach[:, None] * (unit[1] - unit[0])
    prices = np.exp(-period[:, None] * np.logaddexp(0.0, y))
    gain = side[:, None] * (prices[:, [len(unit) // 2]] - prices)
    payoffs = np.column_stack([np.maximum(gain, 0.0).ravel(), np.heaviside(side[:, None] * unit, 0.5).ravel()])
    diffusion = variance[:, None] / (2 * step**2) * (np.abs(unit) < 1)  # far from the strike the payoff is the value
    drift = diffusion * step * (1 - (period[:, None] + 1) * expit(y)) / 2
    bands = np.array([np.roll(diffusion - drift, 1), -2 * diffusion, np.roll(diffusion + drift, -1)]).reshape(3, -1)
    # exp(L)·payoff, as a sum of resolvents on Talbot's contour (Trefethen, Weideman and Schmelzer, 2006).
    count, total = 22, np.zeros(payoffs.shape)
    for angle in np.pi * np.arange(1, count, 2) / count:
        cotangent = 1 / np.tan(0.6407 * angle)
        z = count * (0.5017 * angle * cotangent - 0.6122 + 0.2645j * angle)
        slope = 0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent**2)) + 0.2645j
        system = np.array([[0.0], [z], [0.0]]) - bands
        total += (
            2
            * (
                np.exp(z)
                * slope
                * scipy.linalg.solve_banded((1, 1), system, payoffs.astype(complex), check_finite=False)
            ).imag
        )
    return np.asarray(total.T.reshape(2, *y.shape))
