"""What a calibration found, and what it could not meet."""

from __future__ import annotations

import html
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import pandas as pd

from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.errors import CalibrationError
from ratesfw.market.volatilities.unmet import unmet_message
from ratesfw.models import Model


class Book(Protocol):
    """What a fit needs of a `Portfolio`."""

    @property
    def engine(self) -> object: ...

    def vega(self) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted `model`, and a `table` of market and model price and volatility for each quote.

    Volatilities are of each quote's own kind; `error_bp` is model less market in normal volatility, and `met` says
    whether that is within the tolerance.

    Examples:
        >>> fit = rf.bootstrap(model, [rf.swaption_quote(sofr, curve, "1Y", "5Y", 0.009)])
        >>> round(fit.model.parameters()["volatility"], 5), fit.table["met"].tolist()
        (0.00956, [True])
    """

    model: Model
    table: pd.DataFrame
    free: tuple[str, ...]
    _responses: Callable[[], Floats] = field(repr=False)

    @property
    def unmet(self) -> list[str]:
        """The names of the quotes that are not met."""
        return list(self.table.index[~self.table["met"]])

    def sensitivities(self) -> pd.DataFrame:
        """The derivative of each fitted parameter by each quote's volatility, by refitting on today's curves."""
        return pd.DataFrame(self._responses(), index=list(self.free), columns=self.table.index)

    def vega(self, portfolio: Book, by_parameter: pd.DataFrame | None = None) -> pd.DataFrame:
        """Each trade's change of value for a rise of 0.0001 in each quote's volatility, normal or lognormal.

        The portfolio's engine must have the fitted model. `by_parameter` is its `vega()`, if that is at hand.
        """
        own, fitted = getattr(portfolio.engine, "model", None), self.model.parameters()
        if own is None or type(own) is not type(self.model) or own.parameters() != fitted:
            raise CalibrationError(f"the portfolio is priced by {portfolio.engine!r}, not under {self.model!r}")
        by_parameter = portfolio.vega() if by_parameter is None else by_parameter
        return by_parameter[list(self.free)] @ self.sensitivities()

    def __repr__(self) -> str:
        return "\n".join(filter(None, [repr(self.model), self.table.to_string(), unmet_message(self.table)]))

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(text)}</p>" for text in (repr(self.model), unmet_message(self.table)) if text)
        return notes + str(self.table.to_html())
