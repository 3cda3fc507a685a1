"""From quoted volatilities to caplet volatilities and to models."""

from ratesfw.market.calibration.basket import OptionQuote
from ratesfw.market.calibration.correlations import SwapRateCorrelation
from ratesfw.market.calibration.fitting import bootstrap, calibrate
from ratesfw.market.calibration.quoted_options import cap_quote, swaption_quote
from ratesfw.market.calibration.result import Calibration
from ratesfw.market.calibration.stripping import CapletVolatilities, strip_caplets

__all__ = [
    "Calibration",
    "CapletVolatilities",
    "OptionQuote",
    "SwapRateCorrelation",
    "bootstrap",
    "calibrate",
    "cap_quote",
    "strip_caplets",
    "swaption_quote",
]
