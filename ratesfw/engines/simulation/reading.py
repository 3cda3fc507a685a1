"""Which payments of a path function read which fixings. The function is opaque, so it is tried."""

import numpy as np

from ratesfw.claims import BondPrices, Observable, PathDependent
from ratesfw.claims.claims import path_amounts
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.dates import Dates

NEVER = np.iinfo(np.int64).max
_TRIALS = 48
_LOWEST, _HIGHEST = -0.03, 0.13
_NUMBERS_AT_ONCE = 2_000_000


def first_payments(claims: PathDependent, number: int) -> Dates:
    """For each row of one of its observables, the first payment that was seen to change with it; or `NEVER`.

    The paths that are tried are each nearly flat, so that some outlive any barrier.
    """
    generator, count = np.random.default_rng(0), len(claims.observables[number])
    rates = [generator.permutation(np.linspace(_LOWEST, _HIGHEST, _TRIALS))[:, None] for _ in claims.observables]
    levels = [
        _as_levels(own, flat + generator.uniform(-0.001, 0.001, (_TRIALS, len(own))))
        for own, flat in zip(claims.observables, rates, strict=True)
    ]
    others = _as_levels(claims.observables[number], generator.uniform(2 * _LOWEST, 1.5 * _HIGHEST, (_TRIALS, count)))
    before, first = _amounts(claims, levels), np.full(count, NEVER)
    size = np.nanmax(np.abs(np.nan_to_num(before)), initial=0.0)
    at_once = max(_NUMBERS_AT_ONCE // (_TRIALS * sum(map(len, claims.observables))), 1)
    for rows in np.split(np.arange(count), range(at_once, count, at_once)):
        tried = [np.tile(own, (len(rows), 1)) for own in levels]
        tried[number][np.arange(len(tried[number])), rows.repeat(_TRIALS)] = others[:, rows].T.ravel()
        after = _amounts(claims, tried).reshape(len(rows), _TRIALS, -1)
        has_changed = (np.abs(after - before) > 1e-12 * size).any(axis=1)
        first[rows] = np.where(has_changed, claims.payment, NEVER).min(axis=1)
    return first


def _as_levels(observable: Observable, rates: Floats) -> Floats:
    if not isinstance(observable, BondPrices):
        return rates
    amounts = np.array([sum(table.amount.sum() for table in tables) for tables in observable.numerator])
    return np.asarray(amounts * np.exp(-8 * rates))


def _amounts(claims: PathDependent, levels: list[Floats]) -> Floats:
    """By path and row. A level that no path would reach may give NaN, which then shows no change."""
    with np.errstate(all="ignore"):
        amounts = path_amounts(claims, [own.copy() for own in levels])[:, claims.column]
    return np.where(np.isfinite(amounts), amounts, np.nan)
