"""Hedges by finite differences, for pricers that have no formula for them."""

import numpy as np
from scipy import sparse

from ratesfw.claims import Bonds, Claims, Exercise, Holdings, Valuation
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.dates import Dates

_BUMP = 1e-7  # of a log discount factor: small enough for key dates that are a day apart


def bumped_holdings(valuation: Valuation, claims: list[Claims], bonds: list[Bonds], prices: Floats) -> Holdings:
    """Central differences in ln P at the claims' own dates, each bump fading linearly to its neighbours."""
    claim_dates = np.unique(np.concatenate([_key_dates(table) for table in claims]))
    key_bonds, columns, first_bond = [], [], 0
    for on_curve in bonds:
        dates = on_curve.dates
        keys = np.union1d(np.intersect1d(claim_dates, dates), np.append(dates[:1], dates[-1:]))
        key_bonds.append(on_curve._replace(dates=keys))
        for key, price in enumerate(key_bonds[-1].prices()):
            bump = np.zeros(len(prices))
            bump[first_bond : first_bond + len(dates)] = _BUMP * np.interp(dates, keys, np.arange(len(keys)) == key)
            up, down = valuation.at_prices(prices * np.exp(bump)), valuation.at_prices(prices * np.exp(-bump))
            columns.append((up - down) / (2 * _BUMP * price))
        first_bond += len(dates)
    return Holdings(key_bonds, sparse.csr_array(np.reshape(columns, (-1, len(valuation.npvs()))).T))


def _key_dates(claims: Claims) -> Dates:
    """The payment and period dates of some claims, and of all that they may be exercised into."""
    underlying = [table for tables in claims.underlying for table in tables] if isinstance(claims, Exercise) else []
    return np.concatenate([claims.payment, claims.start, claims.end, *map(_key_dates, underlying)])
