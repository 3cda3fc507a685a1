"""Paths of Black-Karasinski.

The state steps exactly from day to day, and the short rate is integrated along it. The model has no closed form for its
drift or its bond prices, so those two come from a daily lattice.
"""

from dataclasses import dataclass

import numpy as np

from ratesfw.engines.black_karasinski.lattice import HIGHEST_RATE, FittedLattice, Lattice, LatticeDates
from ratesfw.engines.core.context import Context
from ratesfw.foundation.arrays import Floats, Ints, unique_rows
from ratesfw.foundation.dates import Dates
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.numerics.grid import NormalGrid
from ratesfw.numerics.normals import Increments, Normals


@dataclass(frozen=True, eq=False)
class SimulatedBonds:
    """The distinct bonds behind the quantities ln(P(t,u)/P(t,v)). Each is `seen` on one step and matures on one."""

    dates: LatticeDates
    seen: Ints
    maturity: Ints
    above: Ints  # for each quantity, the number of the bond P(t,u)
    below: Ints

    @classmethod
    def of(cls, t: Dates, u: Dates, v: Dates, context: Context) -> "SimulatedBonds":
        dates = LatticeDates.of(np.concatenate([t, u, v]), context, longest_step=1)
        seen, maturity = dates.steps(np.append(np.minimum(t, u), np.minimum(t, v))), dates.steps(np.append(u, v))
        bonds, bond = unique_rows(seen, maturity)
        return cls(dates, seen[bonds], maturity[bonds], above=bond[: len(t)], below=bond[len(t) :])

    def lattice(self, process: OrnsteinUhlenbeck) -> Lattice:
        return Lattice.of(self.dates, process, NormalGrid(0.1, 7.0))


class BlackKarasinskiSimulator:
    """A `Simulator` on one curve."""

    def __init__(self, bonds: SimulatedBonds, fitted: FittedLattice) -> None:
        self._bonds, self._fitted = bonds, fitted
        self._last_step = int(bonds.seen.max(initial=0))
        self._unmatured = np.flatnonzero(bonds.seen < bonds.maturity)
        self._log_bonds = _log_bonds(fitted, bonds.seen[self._unmatured], bonds.maturity[self._unmatured])
        self._log_discounts = fitted.log_discounts()[:, None]
        self.width = 3 * self._last_step + 2 * len(bonds.seen) + 2 * len(bonds.above)
        self.increments = Increments(self._last_step, 1)

    def draw(self, generator: Normals, pairs: int) -> Floats:
        bonds, x = self._bonds, self._states(generator, pairs)
        logs = self._log_discounts[0] - self._log_discounts[bonds.maturity] - self._log_bank_account(x)[bonds.seen]
        seen = bonds.seen[self._unmatured]
        z = x[seen] / np.maximum(self._fitted.lattice.deviations[seen, None], 1e-100)
        logs[self._unmatured] += _cubic(self._fitted.grid, self._log_bonds, z)
        return np.asarray(logs[bonds.above] - logs[bonds.below])

    def _states(self, generator: Normals, pairs: int) -> Floats:
        """x, by step and path."""
        lattice, steps = self._fitted.lattice, self._last_step
        decay = lattice.process.decay(np.zeros(1), lattice.dates.times[1 : steps + 1])[:, None]
        noise = lattice.deviations[1 : steps + 1, None] * np.sqrt(1 - lattice.correlations[:steps, None] ** 2) / decay
        x = np.zeros((steps + 1, 2 * pairs))
        x[1:, :pairs] = decay * np.cumsum(noise * generator.standard_normal((steps, pairs)), axis=0)
        x[:, pairs:] = -x[:, :pairs]
        return x

    def _log_bank_account(self, x: Floats) -> Floats:
        fitted, steps = self._fitted, self._last_step
        shapes = np.exp(x - 0.5 * fitted.lattice.deviations[: steps + 1, None] ** 2)
        interest = 0.5 * fitted.accrued[:steps, None] * (shapes[:-1] + shapes[1:])
        account = np.zeros(x.shape)
        np.cumsum(np.minimum(interest, HIGHEST_RATE * np.diff(fitted.times)[:steps, None]), axis=0, out=account[1:])
        return account


def _log_bonds(fitted: FittedLattice, seen: Ints, maturity: Ints) -> Floats:
    """ln P(seen, maturity), by bond and node. Each maturity is rolled back once, past every date that sees it."""
    logs = np.empty((len(seen), len(fitted.grid)))
    step, rolled_maturity, prices = 0, -1, np.ones(0)
    for bond in np.lexsort((-seen, maturity)):
        if maturity[bond] != rolled_maturity:
            step = rolled_maturity = maturity[bond]
            prices = np.ones(len(fitted.grid))
        step, prices = seen[bond], fitted.roll_back(prices, seen[bond], step)
        logs[bond] = np.log(np.maximum(prices, 1e-100))
    return logs


def _cubic(grid: NormalGrid, values: Floats, z: Floats) -> Floats:
    """Each row of `values`, interpolated between the nodes at that row of z."""
    position = np.clip((z - grid.z[0]) / grid.step, 1, len(grid) - 2 - 1e-9)
    cell = position.astype(np.int64)
    share, cell = position - cell, cell + len(grid) * np.arange(len(z))[:, None]
    before, left, right, after = (values.take(cell + offset) for offset in (-1, 0, 1, 2))
    bends = (2 - share) * (before - 2 * left + right) + (1 + share) * (left - 2 * right + after)
    return np.asarray(left + share * (right - left - (1 - share) * bends / 6))
