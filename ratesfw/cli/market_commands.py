"""The commands that show one market."""

from pathlib import Path

import click
import numpy as np
import pandas as pd

from ratesfw.cli.loading import load_plugins, plugin_option
from ratesfw.cli.session import FILE, plot_option, say, tabular
from ratesfw.files.reports import plots
from ratesfw.foundation.dates import serial
from ratesfw.foundation.errors import InputError
from ratesfw.market import Market
from ratesfw.market.description import parameter_lists
from ratesfw.models import GaussianIntegrals, Model
from ratesfw.models.cheyette import CheyetteLaw

# Repeats are taken so that they can be refused: click would keep the last, and drop the others.
_market = click.option(
    "--market", "market_files", type=FILE, multiple=True, required=True, help="The TOML market file."
)


@click.command()
@_market
@plugin_option
@tabular
@plot_option
def curves(market_files: tuple[Path, ...], plugin: tuple[str, ...], plot: Path | None) -> pd.DataFrame:
    """Show each curve at its quotes' dates."""
    with _opened(market_files, plugin) as market:
        table = market.curves()
        if plot:
            plots.plot_curves(table, _caption(market), plot)
    return table


@click.command()
@_market
@plugin_option
@tabular
@plot_option
def volatilities(market_files: tuple[Path, ...], plugin: tuple[str, ...], plot: Path | None) -> pd.DataFrame:
    """List the quoted volatilities, and name those that lie off their smiles or allow butterfly arbitrage."""
    with _opened(market_files, plugin) as market:
        table = market.volatilities()
        if plot:
            plots.plot_volatilities(table, _caption(market), plot)
    suspect = table[table["remark"] != ""]
    if len(suspect):
        say("\n".join(suspect["quote"] + ": " + suspect["remark"]), "warning")
    return table


@click.command()
@_market
@plugin_option
@tabular
@plot_option
@click.option("--save", type=FILE, help="Write the parameters as a market file's [model] table.")
def calibrate(
    market_files: tuple[Path, ...], plugin: tuple[str, ...], plot: Path | None, save: Path | None
) -> pd.DataFrame:
    """Fit the market's model, and show how it meets each quote."""
    with _opened(market_files, plugin) as market:
        fit = market.calibration
        say(fit.model, "model")
        if plot:
            plots.plot_fit(fit.table, _volatility_steps(market), _caption(market), plot)
        if save:
            market.save_model(save)
    return fit.table.reset_index()


COMMANDS = [curves, volatilities, calibrate]


def _opened(files: tuple[Path, ...], plugins: tuple[str, ...]) -> Market:
    load_plugins(plugins)
    if len(files) > 1:
        raise InputError(f"this command shows one market, and has been given {len(files)}; run it for each")
    return Market.from_file(files[0])


def _caption(market: Market) -> plots.Caption:
    return plots.Caption(market.currency, market.date.ISO())


def _volatility_steps(market: Market) -> pd.Series:
    """The fitted model's volatility, by the year in which each step ends. The last is drawn to the last expiry."""
    fit = market.calibration
    ends = [(serial(date) - serial(market.date)) / 365 for date in fit.model.step_dates]
    last_expiry = (fit.table["expiry"].max() - pd.Timestamp(market.date.ISO())).days / 365
    ends.append(max(last_expiry, 1.1 * max(ends, default=0.0)))
    name, steps = _drawn_parameter(fit.model)
    is_absolute = fit.model.offers(GaussianIntegrals, CheyetteLaw)
    scale, unit = (1e4, "bp") if is_absolute else (100, "%")
    return scale * pd.Series(steps if len(steps) > 1 else steps[0], index=ends, name=f"The model's {name} ({unit})")


def _drawn_parameter(model: Model) -> tuple[str, list[float]]:
    if knots := getattr(model, "knots", None):
        return "volatility at the money", [float(np.interp(0.0, list(own), list(own.values()))) for own in knots]
    lists = parameter_lists(model)
    name = next((name for name in ("volatility", "sigma") if name in lists), next(iter(lists)))
    return name, lists[name]
