"""Quoted volatilities as live surfaces: swaption cubes, stripped caplets, and options on futures."""

from ratesfw.market.volatilities.caplet_surface import CapletSurface
from ratesfw.market.volatilities.cube import SwaptionVolatilities
from ratesfw.market.volatilities.future_options import FutureOptionVolatilities

__all__ = ["CapletSurface", "FutureOptionVolatilities", "SwaptionVolatilities"]
