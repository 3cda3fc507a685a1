"""How rates move: each model's parameters, and the integrals and processes that its pricers need.

A model knows its curve, and no claim or product.
"""

from ratesfw.models.cheyette import Cheyette
from ratesfw.models.g2 import G2
from ratesfw.models.gaussian_hjm import GaussianHJM
from ratesfw.models.integrals import GaussianIntegrals
from ratesfw.models.kernels import HullWhiteKernel
from ratesfw.models.lognormal_rates import LognormalRates
from ratesfw.models.markov import MarkovModel
from ratesfw.models.model import Model
from ratesfw.models.short_rate import BlackKarasinski, HullWhite, ShortRateModel

__all__ = [
    "G2",
    "BlackKarasinski",
    "Cheyette",
    "GaussianHJM",
    "GaussianIntegrals",
    "HullWhite",
    "HullWhiteKernel",
    "LognormalRates",
    "MarkovModel",
    "Model",
    "ShortRateModel",
]
