"""The options that load a trade file on its markets, and those that say how its results are added up."""

import functools
import importlib
import runpy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import pandas as pd
from click.core import ParameterSource

from ratesfw.cli.session import FILE, Command, tabular, with_options
from ratesfw.desk import Desk
from ratesfw.desk.labels import flat
from ratesfw.engines import DiscountingEngine, Engine, GridEngine, MarketEngine, MonteCarloEngine
from ratesfw.files.book import read_history, read_scenarios
from ratesfw.files.tables.options import TableSettings
from ratesfw.foundation.errors import InputError, warn
from ratesfw.market import Market
from ratesfw.risk.scenarios import is_simulated

plugin_option = click.option(
    "--plugin", multiple=True, help="A Python module or file that registers products or models; it is run."
)
BOOK_OPTIONS = [
    click.argument("trades", type=FILE),
    click.option(
        "--market",
        "market_files",
        type=FILE,
        multiple=True,
        required=True,
        help="A TOML market file; one for each currency.",
    ),
    click.option("--by", multiple=True, metavar="TAGS", help="Group by these, such as book or book,counterparty."),
    click.option(
        "--engine",
        type=click.Choice(["market", "model", "grid", "monte-carlo", "discounting"]),
        help="market prices from the quoted volatilities, and model under the market's one model. By default the "
        "market file's, which is model unless it says otherwise.",
    ),
    click.option("--paths", type=int, default=50_000, show_default=True, help="For simulated trades."),
    click.option("--seed", type=int, default=0, show_default=True, help="For simulated trades."),
    click.option(
        "--skip-bad", is_flag=True, help="Price the good rows and scenarios, and list the rest, still exiting non-zero."
    ),
    plugin_option,
    click.option("--encoding", help="The trade file's code page, such as cp1251."),
    click.option("--separator", help="Its separator, if that is unusual."),
    click.option("--decimal", help="Its decimal mark, . or ,"),
    click.option("--date-order", help="day-first or month-first."),
    click.option("--units", help="Of rates that state none: percent, decimal or bp."),
    click.option("--sheet", help="The workbook's sheet."),
]
_CURRENCY_OPTIONS = [
    click.option("--currency", metavar="CODE", help="Give all amounts in this one."),
    click.option("--fx", multiple=True, metavar="PAIR=RATE", help="An exchange rate for that, such as EURUSD=1.17."),
]
by_trade_option = click.option("--by-trade", is_flag=True, help="Rows for each trade, not for the whole book.")


def currency_options(command: Command) -> Command:
    return with_options(_CURRENCY_OPTIONS, command)


@dataclass(frozen=True)
class Run:
    """A loaded desk, the tags of `--by`, and the settings of its other tables."""

    desk: Desk
    tags: list[str]
    settings: TableSettings

    def grouping(self, by_trade: bool) -> list[str] | None:
        if by_trade and self.tags:
            raise InputError("--by-trade and --by contradict each other; each trade's rows have its tags already")
        return None if by_trade else self.tags

    def scenarios(self, path: Path) -> pd.DataFrame:
        return read_scenarios(path, list(self.desk.markets.values()), **self.settings)

    def history(self, path: Path, units: str | None) -> pd.DataFrame:
        return read_history(path, list(self.desk.markets.values()), **self.settings | {"units": units})


@contextmanager
def loaded(options: dict[str, Any]) -> Iterator[Run]:
    """It takes its own options out of a command's."""
    shared: Any = {name: options.pop(name) for name in ("encoding", "separator", "decimal", "date_order")}
    own: Any = {name: options.pop(name) for name in ("units", "sheet", "skip_bad")}
    own |= {"currency": options.pop("currency", None), "fx": _exchange_rates(options.pop("fx", ()))}
    load_plugins(options.pop("plugin"))
    engine = functools.partial(
        _engine, name=options.pop("engine"), paths=options.pop("paths"), seed=options.pop("seed")
    )
    tags = [name.strip() for names in options.pop("by") for name in names.split(",")]
    with Desk(options.pop("trades"), options.pop("market_files"), engine=engine, **shared, **own) as desk:
        books = desk.portfolios.values()
        if not any(map(is_simulated, books)):
            is_at_market = any(isinstance(book.engine, MarketEngine) for book in books)
            reason = "on a book with no simulated trade" if is_at_market else "without --engine monte-carlo"
            warn_if_given(["paths", "seed"], reason)
        yield Run(desk, tags, shared)


def on_book(command: Callable[..., pd.DataFrame]) -> Command:
    """Give a command the options that load a trade file, hand it the `Run`, and write its table."""

    @functools.wraps(command)
    def run(**options: Any) -> pd.DataFrame:
        with loaded(options) as loaded_run:
            table = flat(command(loaded_run, **options))
        table.attrs["skipped"] = loaded_run.desk.problems
        return table

    return with_options(BOOK_OPTIONS, tabular(run))


def warn_if_given(flags: list[str], reason: str) -> None:
    for flag in flags:
        if click.get_current_context().get_parameter_source(flag) is not ParameterSource.DEFAULT:
            warn(f"--{flag.replace('_', '-')} has no effect {reason}")


def _exchange_rates(given: tuple[str, ...]) -> dict[str, float]:
    rates: dict[str, float] = {}
    for text in given:
        pair, _, rate = text.partition("=")
        if pair in rates:
            raise InputError(f"--fx gives {pair} twice; give one rate")
        try:
            rates[pair] = float(rate)
        except ValueError:
            raise InputError(f"--fx is {text!r}; give a pair and its rate, such as EURUSD=1.17") from None
    return rates


def _engine(market: Market, name: str | None, paths: int, seed: int) -> Engine:
    usual = market.engine(name if name in (None, "market") else "model")
    if isinstance(usual, MarketEngine):
        return usual.with_paths(paths, seed)
    if market.has_volatilities:
        fitted = ", but for the fit of its model" if market.is_calibrated and name != "discounting" else ""
        warn(f"this engine does not use the market's quoted volatilities{fitted}; --engine market prices from them")
    setting = {"forecast_unpublished": usual.forecast_unpublished}
    if name == "discounting":
        return DiscountingEngine(market.discount_curve, **setting)
    if name == "monte-carlo":
        return MonteCarloEngine(market.model, paths, seed, **setting)
    if name == "grid":
        return GridEngine(market.model, **setting)
    return usual.with_paths(paths, seed) if isinstance(usual, MonteCarloEngine) else usual


def load_plugins(names: tuple[str, ...]) -> None:
    for name in names:
        try:
            runpy.run_path(name) if name.endswith(".py") else importlib.import_module(name)
        except Exception as error:
            raise InputError(f"the plugin {name!r} cannot be loaded: {type(error).__name__}: {error}") from None
