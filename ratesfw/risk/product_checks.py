"""A check for your own products."""

from __future__ import annotations

import copy
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ratesfw.claims import Batch, Contingent, Exercise, PathDependent, PricingEngine, Valuation, claims_of
from ratesfw.claims.remainder import RemainderError, require_whole_remainder
from ratesfw.claims.rights import Rights
from ratesfw.engines import MonteCarloEngine, engine_for
from ratesfw.engines.simulation.reading import first_payments
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.curves.saved_state import add_fixings, set_evaluation_date
from ratesfw.foundation.curves.session import borrowed_state
from ratesfw.foundation.dates import Dates, iso, to_quantlib
from ratesfw.foundation.errors import RatesError, RatesWarning, UnsupportedError, warn
from ratesfw.foundation.native import Today
from ratesfw.instruments import Instrument, Trade
from ratesfw.models import Model

Finding = tuple[str, str, str]


class ProductCheckError(RatesError, AssertionError):
    """A product that failed `check_product`.

    Examples:
        >>> cap = rf.Cap(sofr, dates, 0.04)
        >>> rf.check_product(cap, model, sold=cap)
        Traceback (most recent call last):
        ratesfw.ProductCheckError: Cap failed. sold: 0.00431372 against 0.00431372; sell the instrument...
    """


def check_product(
    product: Instrument,
    model: Model,
    *,
    engine: PricingEngine | None = None,
    paths: int = 20_000,
    seed: int = 0,
    sold: Instrument | None = None,
) -> pd.DataFrame:
    """Check a product under a model, and raise `ProductCheckError` if any check fails.

    Its value must agree with simulation within four standard errors, its hedge with bumps of the discount factors, and
    its cash flows with its value. On dates through its life, with made-up fixings, it must owe the same claims and have
    a finite value, which is zero after the last payment. QuantLib's date and fixings are put back afterwards.

    No payment of a path function may read a fixing that comes after it. What each exercise date delivers must be a
    whole remainder. `sold` is the product as you build a sold one, and must be worth minus as much; by default it is a
    copy with a negative `notional`, if the product has one. These three checks are listed where they apply.

    The result lists each check as "passed", or as "skipped" with the reason, such as a product that only simulation
    prices. `engine` is by default `engine_for(model)`.
    """
    try:
        batch = Batch([product.owed])
        remainder = _whole_remainders(product)
    except RemainderError as error:
        raise ProductCheckError(f"{type(product).__name__} failed. remainder: {error}") from None
    analytic = (engine or engine_for(model)).valuation(batch)
    findings = [_against_simulation(analytic, lambda: MonteCarloEngine(model, paths, seed).valuation(batch))]
    try:
        analytic.npvs()
        findings.append(_against_bumps(analytic))
        valuation, pricing = analytic, engine or engine_for(model)
    except UnsupportedError as refusal:
        findings.append(("hedge", "skipped", str(refusal)))
        pricing = MonteCarloEngine(model, 64, seed)
        valuation = pricing.valuation(batch)
    findings += [_cashflows_add_up(valuation), _through_life(product, batch, valuation)]
    functions = [one for claims in product.owed for one in claims.tables() if isinstance(one, PathDependent)]
    findings += [_reads_no_later_fixing(functions)] if functions else []
    selling = _sold_is_minus_bought(product, sold, pricing)
    if any(isinstance(claims, Exercise) for claims in product.owed):
        findings += [remainder, selling]
    elif sold is not None or selling[1] != "passed":
        findings.append(selling)
    report = pd.DataFrame(findings, columns=["check", "result", "detail"])
    failures = [f"{check}: {detail}" for check, result, detail in findings if result == "failed"]
    if failures:
        raise ProductCheckError(f"{type(product).__name__} failed. " + "; ".join(failures))
    return report


def _verdict(check: str, passed: bool, detail: str) -> Finding:
    return check, "passed" if passed else "failed", detail


def _against_simulation(analytic: Valuation, simulate: Callable[[], Valuation]) -> Finding:
    try:
        simulated = simulate()
        value, mean, error = analytic.npvs()[0], simulated.npvs()[0], simulated.errors()[1]
    except UnsupportedError as refusal:
        return "simulation", "skipped", str(refusal)
    close = abs(value - mean) <= 4 * error + 1e-10 * abs(value)
    return _verdict("simulation", close, f"{value:.8g} against {mean:.8g} ± {error:.2g}")


def _against_bumps(valuation: Valuation) -> Finding:
    if not valuation.has_analytic_holdings():
        return "hedge", "skipped", "the engine has no analytic hedge"
    holdings = valuation.holdings()
    prices = np.concatenate([bonds.prices() for bonds in holdings.bonds])
    exposures, worst = holdings.matrix.toarray()[0] * prices, 0.0
    for direction in np.random.default_rng(0).standard_normal((4, len(prices))):
        up, down = (valuation.at_prices(prices * np.exp(side * 1e-8 * direction))[0] for side in (1, -1))
        worst = max(worst, abs((up - down) / 2e-8 - exposures @ direction))
    scale = np.abs(exposures).sum() + abs(valuation.npvs()[0])
    return _verdict("hedge", worst <= 1e-4 * scale, f"off by {worst:.2g} in holdings of {scale:.4g}")


def _cashflows_add_up(valuation: Valuation) -> Finding:
    flows, value = valuation.cashflows()["npv"], valuation.npvs()[0]
    return _verdict("cash flows", abs(flows.sum() - value) <= 1e-10 * flows.abs().sum(), f"{len(flows)} rows")


def _reads_no_later_fixing(functions: list[PathDependent]) -> Finding:
    """The function is tried with each fixing changed in turn, and so is that of the principal."""
    principals = [claims.replace(function=claims.principal) for claims in functions if claims.principal]
    for claims in functions + principals:
        for number, observable in enumerate(claims.observables):
            paid, known = first_payments(claims, number), observable.known_on()
            for at in np.flatnonzero(paid < known):
                subject = "the principal after" if claims in principals else "the payment of"
                read = f"{observable.describe()} that is not known until {iso(known[at])}"
                return "foresight", "failed", f"{subject} {iso(paid[at])} reads a fixing of {read}"
    return "foresight", "passed", f"{sum(len(one) for claims in functions for one in claims.observables)} fixings tried"


def _whole_remainders(product: Instrument) -> Finding:
    """`Exercise` itself refuses legs that are entered apart, but only where it delivers whole periods."""
    count = 0
    for claims in product.owed:
        if isinstance(claims, Rights):  # which checks its own, and says what becomes of a running period
            count += sum(len(dates) for dates, _ in claims.remaining(Today.read().date))
        elif isinstance(claims, Exercise):
            for underlying, (dates, _) in zip(claims.underlying, claims.remaining(Today.read().date), strict=True):
                require_whole_remainder(underlying, dates, claims.whole_periods)
                count += len(dates)
    return "remainder", "passed", f"{count} exercise dates"


def _sold_is_minus_bought(product: Instrument, sold: Instrument | None, engine: PricingEngine) -> Finding:
    other = sold or _with_opposite_notional(product) or -product
    bought, short = (engine.valuation(Batch([one.owed])).npvs()[0] for one in (product, other))
    detail = f"{short:.8g} against {bought:.8g}"
    if abs(bought + short) <= 1e-9 * (abs(bought) + abs(short)) + 1e-12:
        return "sold", "passed", detail
    if sold is not None:
        return "sold", "failed", f"{detail}; sell the instrument itself, as -product"
    detail = f"with the opposite notional it is worth {detail}, so a negative notional does not sell it; use -product"
    if np.min(getattr(product, "notional", 0.0)) < 0:
        return "sold", "failed", detail
    warn(f"{type(product).__name__}: {detail}")  # it is right as it stands, and -product is too
    return "sold", "warning", detail


def _with_opposite_notional(product: Any) -> Instrument | None:
    """None if the product has no `notional` that can be changed, or rightly refuses a negative one."""
    if not hasattr(product, "notional") or (isinstance(product, Trade) and not dataclasses.is_dataclass(product)):
        return None
    try:
        opposite = np.negative(product.notional).tolist()
        if dataclasses.is_dataclass(product) and not isinstance(product, type):
            other: Any = dataclasses.replace(product, notional=opposite)
        else:
            other = copy.copy(product)
            del other.owed
            other.notional = opposite
        return Trade(other.owed)
    except (TypeError, ValueError, AttributeError):
        return None


def _through_life(product: Instrument, batch: Batch, valuation: Valuation) -> Finding:
    today, dates = Today.read().date, _key_dates(batch)
    dates = dates[dates > today]
    days = np.unique(
        np.add.outer(dates[np.linspace(0, len(dates) - 1, 8).astype(int)] if len(dates) else dates, [-1, 0, 1])
    )
    with borrowed_state([link.history.index for link in batch.links]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*expired in the money", RatesWarning)
        since = today
        for day in days.tolist():
            for link in batch.links:
                _make_up_fixings(link, since, day)
            set_evaluation_date(to_quantlib(since := day))
            try:
                value = valuation.npvs()[0]
            except RatesError as error:
                return "life", "failed", f"on {iso(day)}: {error}"
            if not np.array_equal(_key_dates(Batch([claims_of(product.claims(), "claims")])), _key_dates(batch)):
                return "life", "failed", f"on {iso(day)} claims() gives other dates: it must not depend on the date"
    return _verdict("life", not len(days) or value == 0, f"valued on {len(days)} dates")


def _key_dates(batch: Batch) -> Dates:
    dates = [dates for claims, _ in batch.groups for dates in (claims.payment, claims.start)]
    dates += [claims.observable.known_on() for claims, _ in batch.groups if isinstance(claims, Contingent)]
    return np.unique(np.concatenate([np.empty(0, dtype=np.int64), *dates]))


def _make_up_fixings(link: IndexLink, since: int, until: int) -> None:
    index = link.history.index
    dates = index.fixingCalendar().businessDayList(to_quantlib(since), to_quantlib(until))
    dates = [date for date in dates if date.serialNumber() < until and not index.hasHistoricalFixing(date)]
    add_fixings(index, {date.serialNumber(): 0.03 for date in dates})
