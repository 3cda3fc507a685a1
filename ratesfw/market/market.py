"""A market: curves bootstrapped from quotes, fixings, and a model that agrees with both."""

import copy
import dataclasses
import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from types import MappingProxyType
from typing import Self

import pandas as pd
import QuantLib as ql

from ratesfw.engines import DiscountingEngine, Engine, MarketEngine, engine_for
from ratesfw.foundation.conventions import Conventions, standard_swap_index
from ratesfw.foundation.curves.saved_state import stored_fixings
from ratesfw.foundation.curves.session import Session
from ratesfw.foundation.dates import serial, to_quantlib
from ratesfw.foundation.dates.business_days import calendar_key
from ratesfw.foundation.dates.schedules import Tenor, period
from ratesfw.foundation.errors import (
    InputError,
    MarketDataError,
    UnsupportedError,
    located,
    suggestion,
    warnings_from,
)
from ratesfw.market.calibration import Calibration, CapletVolatilities
from ratesfw.market.curves.jacobian import QuoteJacobian
from ratesfw.market.curves.live_curve import LiveCurve
from ratesfw.market.description import ENGINES, MarketDescription, index_name
from ratesfw.market.fixings import as_series, store_fixings
from ratesfw.market.holidays import changed_holidays
from ratesfw.market.live_model import LiveModel
from ratesfw.market.live_volatilities import LiveVolatilities
from ratesfw.market.slips import warn_of_spikes
from ratesfw.market.targets import stripped
from ratesfw.market.volatilities import CapletSurface, SwaptionVolatilities
from ratesfw.models import GaussianHJM, Model


class Market:
    """Live curves, indexes, quotes and a model, from a market file.

    Loading a market asks for changes to QuantLib's global state: the evaluation date becomes the market's, the files'
    fixings up to that date replace those stored, and calendars take any holidays that it states. `close()`, or leaving
    a `with` block, undoes them; so does a load that fails.

    Curves are on Actual/365 time, and by default log-linear in the discount factor. They follow `quotes` and the
    evaluation date, and their futures convexity follows `parameters`. A calibrated model is fitted once, on loading;
    but from the moment that the market has made a `MarketEngine`, it is fitted again whenever a quote or the date
    has moved.

    Pricing on a market that is closed is an error. So it is while another open market has another date.

    Examples:
        >>> with rf.Market.from_file("market.toml") as market:
        ...     print(market.currency, list(market.indexes), market.model)
        USD ['SOFR'] HullWhite(mean_reversion=0.03, volatility=0.0105)
    """

    def __init__(self, description: MarketDescription) -> None:
        self._description = description
        self._curves = {name: LiveCurve(name, curve) for name, curve in description.curves.items()}
        self._indexes = {name: curve.index for name, curve in self._curves.items()}
        self._swap_indexes: dict[tuple[str, str], ql.SwapIndex] = {}
        self._discount = self._curves[description.discount].handle
        self._volatilities = LiveVolatilities(description, self._indexes, self._discount)
        self._at_market: MarketEngine | None = None
        with located(description.path), warnings_from(description.path), ExitStack() as holidays:
            for curve in self._curves.values():
                holidays.enter_context(changed_holidays(curve.index.fixingCalendar(), curve.description.index.holidays))
            self._calendars = self._calendars_now()
            swap_indexes = [
                self.swap_index(name, tenor)
                for name, curve in description.curves.items()
                for tenor in curve.swap_fixings
            ]
            indexes = [*self._indexes.values(), *swap_indexes]
            self._session = Session(description.path, serial(description.date), self._one_currency(), indexes)
            self._session.on_close = holidays.pop_all()
            try:
                self._load()
            except BaseException:
                self.close()
                raise

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Load a TOML market file. The paths in it are relative to it."""
        from ratesfw.files.market import read_market

        return cls(read_market(Path(path)))

    @property
    def date(self) -> ql.Date:
        """The date in the market file. It stays as it is when the evaluation date is moved."""
        return to_quantlib(serial(self._description.date))

    @property
    def discount_curve(self) -> ql.YieldTermStructureHandle:
        self._session.add_later_fixings()
        self._fitted()
        return self._discount

    @property
    def discount_name(self) -> str:
        """The name of the index whose curve discounts."""
        return self._description.discount

    @property
    def currency(self) -> str:
        """Its code, such as "USD"."""
        return self._session.currency

    @property
    def model(self) -> Model:
        """The model, on the discount curve."""
        if (model := self._fitted().model) is None:
            raise MarketDataError(f"{self._description.path} has no [model]")
        return model

    @property
    def calibration(self) -> Calibration:
        """The fit that gave the model."""
        if (calibration := self._fitted().calibration) is None:
            raise MarketDataError(f"{self._description.path} has no calibrate entry under [model]")
        return calibration

    @property
    def quotes(self) -> Mapping[str, ql.SimpleQuote]:
        """The curves' live quotes, by names such as "SOFR ois 5Y" and "SOFR future SR3H25"."""
        return MappingProxyType(
            {
                f"{name} {row.instrument} {row.term}": quote
                for name, curve in self._curves.items()
                for row, quote in curve.quotes.items()
            }
        )

    @property
    def volatility_quotes(self) -> Mapping[str, ql.SimpleQuote]:
        """The live quotes of volatilities, by names such as "SOFR cap 5Y 4%" and "SOFR swaption 5Yx10Y +25bp"."""
        surfaces = self._volatilities.by_name().values()
        return MappingProxyType({name: quote for surface in surfaces for name, quote in surface.quotes.items()})

    @property
    def parameters(self) -> Mapping[str, ql.SimpleQuote]:
        """The model's live parameters."""
        return MappingProxyType(self._fitted().parameters())

    @property
    def indexes(self) -> Mapping[str, ql.IborIndex]:
        return MappingProxyType(self._indexes)

    @property
    def is_calibrated(self) -> bool:
        return self._live.calibration is not None

    @property
    def has_volatilities(self) -> bool:
        return bool(self._description.volatilities or self._description.future_options)

    def index_name(self, name: str) -> str:
        """The market's own name for an index, from any usual spelling."""
        return name if name in self._indexes else index_name(name, self._indexes)

    def index(self, name: str) -> ql.IborIndex:
        """An index on its curve, under any usual spelling of its name."""
        return self._indexes[self.index_name(name)]

    def conventions(self, name: str) -> Conventions:
        return self._description.curves[self.index_name(name)].index.conventions

    def swap_index(self, name: str, tenor: Tenor) -> ql.SwapIndex:
        """The rate of an index's standard swap of `tenor`, for CMS products."""
        name, length = self.index_name(name), period(tenor)
        key = name, str(length)
        if key not in self._swap_indexes:
            terms = self._indexes[name], self.conventions(name), self._discount
            self._swap_indexes[key] = standard_swap_index(f"{name}Swap", length, *terms)
        return self._swap_indexes[key]

    def engine(self, name: str | None = None) -> Engine:
        """The engine that the file names, or else the one named here: "market" or "model".

        "market" is a `MarketEngine` on all the file's volatilities. "model", the default of a file, is
        `engine_for(model)`, or discounting if there is no model.
        """
        name = self._description.engine if name is None else name
        if name not in ENGINES:
            raise InputError(f"the engine is {name!r}; {suggestion(str(name), ENGINES)}")
        unpublished = self._description.forecast_unpublished
        if name == "market":
            self._at_market = self._at_market or self._market_engine()
            return copy.copy(self._at_market)
        if self._live.model is None:
            return DiscountingEngine(self.discount_curve, forecast_unpublished=unpublished)
        return engine_for(self.model, forecast_unpublished=unpublished)

    def swaption_volatilities(self, name: str) -> SwaptionVolatilities:
        """An index's live cube, from its swaptions at the money and its smiles."""
        name = self.index_name(name)
        if name not in self._volatilities.swaptions:
            raise MarketDataError(f"{self._description.path} has no swaptions or smiles under [volatilities.{name}]")
        return self._volatilities.swaptions[name]

    def caplet_surface(self, name: str) -> CapletSurface:
        """An index's caplet volatilities, live on its cap quotes and on the curves."""
        return self._volatilities.caplets[self._with_caps(name)]

    def volatilities(self) -> pd.DataFrame:
        """Every quoted volatility, with a `remark` on those that lie off their smiles or allow butterfly arbitrage."""
        self.require_current()
        tables = {name: surface.table() for name, surface in self._volatilities.by_name().items()}
        if not tables:
            raise MarketDataError(f"{self._description.path} has no [volatilities]")
        return pd.concat(tables, names=["surface"]).reset_index()

    def caplet_volatilities(self, name: str) -> CapletVolatilities:
        """An index's cap volatilities, stripped on the present curves."""
        name = self._with_caps(name)
        file = self._volatilities.file(name, "caps")
        return stripped(file, self._indexes[name], self.discount_curve, self.conventions(name))

    def curves(self) -> pd.DataFrame:
        """Each quote with the curve at its date: the continuous zero rate, and the forward since the date before."""
        self.require_current()
        return pd.concat([curve.table() for curve in self._curves.values()], ignore_index=True)

    def save_model(self, path: str | os.PathLike[str]) -> None:
        """Write the model's parameters as a `[model]` table, to paste into a market file or to name by `file`."""
        from ratesfw.files.market import write_model

        write_model(self.model, path)

    def snapshot(self) -> tuple[MarketDescription, list[tuple[str, str]]]:
        """The market as it now stands, as data that pickles, and the swap indexes that it has handed out."""
        self.require_current()
        curves, calendars = {}, self._calendars_now()
        for name, curve in self._curves.items():
            if curve.is_relinked():
                raise UnsupportedError(f"the {name} handle has been relinked, so its quotes no longer describe it")
            if calendars[name] != self._calendars[name]:
                raise UnsupportedError(f"the holidays of {name} have changed since loading; load the market again")
            curves[name] = dataclasses.replace(
                curve.description,
                quotes=tuple(dataclasses.replace(row, value=quote.value()) for row, quote in curve.quotes.items()),
                fixings=as_series(stored_fixings(curve.index) | self._session.holiday_fixings(curve.index.name())),
                extrapolate=curve.handle.allowsExtrapolation(),
            )
        volatilities, is_at_market = self._volatilities, self._at_market is not None
        description = dataclasses.replace(
            self._description,
            date=ql.Settings.instance().evaluationDate.to_date(),
            curves=curves,
            model=self._live.described(to_fit_again=is_at_market),
            engine="market" if is_at_market else "model",
            volatilities={key: volatilities.file(*key) for key in self._description.volatilities if is_at_market},
            future_options={
                key: volatilities.listed_file(key) for key in self._description.future_options if is_at_market
            },
        )
        return description, list(self._swap_indexes)

    def require_current(self) -> None:
        """Raise `MarketDataError` if the market is closed, or if another has taken over the date or its fixings."""
        self._session.require_current()

    def close(self) -> None:
        """Put QuantLib's evaluation date, fixings and holidays back as they were before loading."""
        for curve in self._curves.values():
            curve.close()
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Market({self._description.date}, curves={list(self._indexes)}, model={self._live.model!r})"

    def _has_swap_index(self, name: str, tenor: Tenor) -> bool:
        return (name, str(period(tenor))) in self._swap_indexes

    def _with_caps(self, name: str) -> str:
        name = self.index_name(name)
        if (name, "caps") not in self._description.volatilities:
            raise MarketDataError(f"{self._description.path} has no caps under [volatilities.{name}]")
        return name

    def _one_currency(self) -> str:
        currencies = sorted({str(index.currency().code()) for index in self._indexes.values()})
        if len(currencies) > 1:
            raise InputError(f"a market has one discount curve, so cannot hold {' and '.join(currencies)}")
        return currencies[0]

    def _calendars_now(self) -> dict[str, object]:
        return {name: calendar_key(index.fixingCalendar()) for name, index in self._indexes.items()}

    def _load(self) -> None:
        for name, curve in self._curves.items():
            curve.join(self._session)
            if curve.description.fixings is not None:
                store_fixings(self._session, curve.index, curve.description.fixings)
            for tenor, fixings in curve.description.swap_fixings.items():
                store_fixings(self._session, self.swap_index(name, tenor), fixings)
        self._live = LiveModel(self._description, self._curves, self._volatilities)
        is_lognormal = self._live.model is not None and not isinstance(self._live.model, GaussianHJM)
        self._session.jacobian = QuoteJacobian(self._curves, self._description.discount, is_lognormal)
        for curve in self._curves.values():
            with warnings_from(curve.description.path):
                warn_of_spikes(curve.table())
        if self._description.engine == "market":
            self.engine()

    def _fitted(self) -> LiveModel:
        """The model, after any fit that is due."""
        if self._session.refit:
            self._session.require_current()
        return self._live

    def _market_engine(self) -> MarketEngine:
        described, volatilities, model = self._description, self._volatilities, self._live.model
        reversions = [quote for name, quote in self._live.parameters().items() if name.startswith("mean_reversion")]
        if described.mean_reversion is None and len(reversions) > 1:
            raise MarketDataError(
                f"the model of {described.path} has several mean reversions; set one above its tables"
            )
        engine = MarketEngine(
            self.discount_curve,
            caplets=volatilities.caplets,
            swaptions=volatilities.swaptions,
            futures_options=volatilities.future_options,
            mean_reversion=next(iter(reversions), 0.0)
            if described.mean_reversion is None
            else described.mean_reversion,
            correlation=described.correlation,
            model=model,
            forecast_unpublished=described.forecast_unpublished,
        )
        if described.mean_reversion is None and not reversions:
            engine._router.mean_reversion.unstated_in = described.path
        self._session.refit, self._session.model_quotes = self._live.refitting, self._live.fitted_quotes
        return engine

    def _is_own_engine(self, engine: object) -> bool:
        """Whether it is `engine("market")`, on any paths, which a worker can then rebuild."""
        own = self._at_market
        return type(engine) is MarketEngine and own is not None and engine._router is own._router
