"""A smile's option prices at every strike, as the cells that replicate a payoff."""

import numpy as np

from ratesfw.claims import Payoff
from ratesfw.engines.quoted.volatility import QuotedOptions, VolatilitySource
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.dates import iso
from ratesfw.foundation.errors import MarketDataError
from ratesfw.numerics.laws import Law
from ratesfw.numerics.quadrature import Integrand
from ratesfw.numerics.replication import Cells

_MOST_LEFT_OUT = 1e-3  # of the variance
_KINK_CELL = 1e-5
ROWS_AT_ONCE = 256


def smile_cells(source: VolatilitySource, options: QuotedOptions, forward: Floats, breaks: Floats) -> tuple[Cells, Law]:
    """The cells of some rates that are still random, and their law at the money."""

    def time_values(strikes: Floats) -> Floats:
        row = np.arange(len(forward)).repeat(strikes.shape[1])
        law = source.law(options.take(row)._replace(in_wings=True), forward[row], strikes.ravel())
        return law.time_value(strikes.ravel())[0].reshape(strikes.shape)

    at_the_money = source.law(options._replace(in_wings=True), forward, forward)
    # A corner of the smile puts a probability on one strike, which gets a narrow cell of its own.
    around_kinks = np.tile(np.append(source.kinks() - _KINK_CELL, source.kinks() + _KINK_CELL), (len(forward), 1))
    cells = Cells.of(at_the_money, time_values, np.hstack([breaks, around_kinks]))
    if source.mend_wings(options, cells.left_out > _MOST_LEFT_OUT):
        return smile_cells(source, options, forward, breaks)
    if (cells.left_out > _MOST_LEFT_OUT).any():
        raise MarketDataError(
            f"the smile for {iso(options.expiry[cells.left_out.argmax()])} rises too steeply to replicate a payoff: "
            "options far from the money keep their value; a SwaptionVolatilities cube has wings that die away"
        )
    return cells, at_the_money


def replicated(
    source: VolatilitySource,
    options: QuotedOptions,
    forward: Floats,
    function: Integrand,
    breaks: Floats,
    searching: bool,
) -> Floats:
    """E[function(row, rate)] under the measure in which each rate's options are quoted."""
    expected = np.array(function(np.arange(len(forward)), forward))
    random = np.flatnonzero(source.law(options._replace(in_wings=True), forward, forward).width() > 1e-9)
    for start in range(0, len(random), ROWS_AT_ONCE):
        rows = random[start : start + ROWS_AT_ONCE]
        cells, _ = smile_cells(source, options.take(rows), forward[rows], breaks[rows])
        expected[rows] = cells.expectations(lambda row, level, rows=rows: function(rows[row], level), searching)  # type: ignore[misc]
    return expected


def replicated_when_paid(
    source: VolatilitySource, options: QuotedOptions, forward: Floats, slope: Floats, payoff: Payoff
) -> Floats:
    """E[payoff(rate)] under the measure of a payment, which weights the quoted law by 1 + slope·(rate − forward)."""

    def weighted(rows: Ints, level: Floats) -> Floats:
        return np.asarray(payoff(rows, level) * (1 + slope[rows] * (level - forward[rows])))

    return replicated(source, options, forward, weighted, payoff.breaks(), payoff.has_unknown_breaks)
