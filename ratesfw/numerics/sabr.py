"""SABR's implied volatilities (Hagan, Kumar, Lesniewski and Woodward, 2002), on arrays.

    dF = a·F^β dW      da = ν·a dZ      a(0) = α      dW·dZ = ρ dt

Forwards and strikes here include any shift.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ratesfw.foundation.arrays import Floats


class SabrParameters(NamedTuple):
    alpha: Floats
    beta: float
    rho: Floats
    nu: Floats


def lognormal_volatility(sabr: SabrParameters, forward: Floats, strike: Floats, years: Floats) -> Floats:
    """Black's volatility: their equation 2.17."""
    alpha, beta, rho, nu = sabr
    log_moneyness, mean_power = np.log(forward / strike), (forward * strike) ** ((1 - beta) / 2)
    squared = ((1 - beta) * log_moneyness) ** 2
    level = alpha / (mean_power * (1 + squared / 24 + squared**2 / 1920))
    relative = alpha / mean_power
    drift = ((1 - beta) * relative) ** 2 / 24 + rho * beta * nu * relative / 4 + (2 - 3 * rho**2) * nu**2 / 24
    return np.asarray(level * _smile_factor(nu / relative * log_moneyness, rho) * (1 + drift * years))


def normal_volatility(sabr: SabrParameters, forward: Floats, strike: Floats, years: Floats) -> Floats:
    """Bachelier's volatility: their equation B.67. At β = 0, forwards and strikes may be negative."""
    alpha, beta, rho, nu = sabr
    level, local, drift = alpha, alpha, (2 - 3 * rho**2) * nu**2 / 24
    if beta:
        log_ratio, mean = np.log(strike / forward), np.sqrt(forward * strike)
        # α·(1 − β)·(F − K)/(F^(1−β) − K^(1−β)), in a form that holds at the money and at β = 1
        level = alpha * forward**beta * exprel(log_ratio) / exprel((1 - beta) * log_ratio)
        local = alpha * mean**beta
        drift = drift - beta * (2 - beta) * (local / mean) ** 2 / 24 + rho * beta * nu * local / mean / 4
    return np.asarray(level * _smile_factor(nu / local * (forward - strike), rho) * (1 + drift * years))


def of_compounded_rate(sabr: SabrParameters, start: Floats, end: Floats) -> SabrParameters:
    """The parameters that, with an expiry of `end`, price a rate that compounds from `start` (Willems, 2020).

    Its volatility falls linearly to zero over the period, which is his q = 1. A `start` that is past is negative, and
    one that equals `end` changes nothing.
    """
    alpha, beta, rho, nu = sabr
    t0, t1 = np.maximum(start, 0.0), end
    tau = 2 * t0 + t1
    gamma = tau * (2 * tau**3 + t1**3 + 2 * t0**3 + 6 * t0**2 * t1) / 21
    gamma = gamma + 3 * rho**2 * (t1 - t0) ** 2 * (3 * tau**2 - t1**2 + 5 * t0**2 + 4 * t0 * t1) / 175
    new_rho = rho * (3 * tau**2 + 2 * t0**2 + t1**2) / (10 * np.sqrt(gamma))
    new_nu = nu * np.sqrt(3 * gamma / (tau**3 * t1))
    growth = nu**2 * (tau**2 + 2 * t0**2 + t1**2) / (4 * t1 * tau) - new_nu**2
    share_left = t1 / (t1 - np.minimum(start, 0.0))
    return SabrParameters(alpha * share_left * np.sqrt(tau / (3 * t1) * np.exp(growth * t1 / 2)), beta, new_rho, new_nu)


def _smile_factor(z: Floats, rho: Floats) -> Floats:
    """z/x(z), where x = ln((√(1 − 2ρz + z²) + z − ρ)/(1 − ρ)). It is the same for −z and −ρ."""
    rho, z = np.where(z < 0, -rho, rho), np.maximum(np.abs(z), 1e-100)
    excess = z * (z - 2 * rho)
    return np.asarray(z / np.log1p((z + excess / (np.sqrt(1 + excess) + 1)) / (1 - rho)))
