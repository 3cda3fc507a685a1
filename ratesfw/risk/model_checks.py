"""A check for your own models."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ratesfw.foundation.arrays import Floats, number, whole_number
from ratesfw.foundation.errors import InputError, RatesError, UnsupportedError
from ratesfw.foundation.native import require
from ratesfw.models import GaussianIntegrals, Model
from ratesfw.models.stepped_law import SteppedLaw

_DATES = np.array([0.01, 0.1, 0.3, 0.6, 1.0])  # as shares of the horizon
_STANDARD_ERRORS = 4.5
_MOST_PAIRS_AT_ONCE = 10_000


class ModelCheckError(RatesError, AssertionError):
    """A model that failed `check_model`.

    Examples:
        >>> class NoConvexity(rf.MarkovModel):
        ...     initial_state = lambda self: [0.0]
        ...     step = lambda self, state, t, dt, normals: state + 0.01 * np.sqrt(dt) * normals
        ...     bond = lambda self, state, t, maturity: np.exp(-state[0] * (maturity - t))
        >>> rf.check_model(NoConvexity(curve), paths=2_000)
        Traceback (most recent call last):
        ratesfw.ModelCheckError: NoConvexity failed. martingale: the bond that matures at 10 years...
    """


def check_model(
    model: Model, years: float = 10.0, *, tolerance: float = 1e-4, paths: int = 20_000, seed: int = 0
) -> pd.DataFrame:
    """Check a model's paths for so many `years`, and raise `ModelCheckError` if a check fails.

    - "martingale": each bond over the bank account keeps its mean, as it must if `step` and `bond` are one model. The
      mean is extrapolated to steps of no length.
    - "steps": halving the steps, on the same Brownian paths, shows that their error is small in the prices of bonds and
      of options on them. If it is not, raise the model's `steps_per_year`.

    `tolerance` is a share of the notional, beyond the simulation's own noise. The result lists each check's worst case.

    Examples:
        >>> rf.check_model(rf.Cheyette(curve, 0.03, {0.0: 0.01, 0.02: 0.014}), paths=2_000)["result"].tolist()
        ['passed', 'passed']
    """
    require(model, Model, "model", "a ratesfw model")
    if not (0 < number(years, "years") <= 100 and number(tolerance, "tolerance") >= 0):
        raise InputError(f"years is {years} and tolerance {tolerance}; use up to 100 years, and no negative tolerance")
    pairs, seed = whole_number(paths, "paths", 100, 10_000_000) // 2, whole_number(seed, "seed", 0, 2**128)
    law, dates = model.law(model.clock()), years * _DATES
    if not isinstance(law, SteppedLaw | GaussianIntegrals):
        raise UnsupportedError(f"check_model is for a MarkovModel or a Gaussian model, and not for {model!r}")
    seen, maturity = (dates[own] for own in np.triu_indices(len(dates)))
    usual, halved = _bonds_and_options(law, seen, maturity, pairs, seed)
    names = [f"the bond that matures at {u:.3g} years, seen at {t:.3g}," for t, u in zip(seen, maturity, strict=True)]
    names += [f"an option at {t:.3g} years on the bond of {u:.3g}" for t, u in zip(seen, maturity, strict=True)]
    # The error of Euler's steps halves with their length, and that of any better scheme falls faster.
    findings = [("martingale", *_worst(names, (2 * halved - usual)[: len(seen)] - 1, tolerance))]
    if isinstance(law, SteppedLaw):
        result, detail = _worst(names, 2 * (usual - halved), tolerance)
        findings.append(("steps", result, detail + "; raise steps_per_year" * (result == "failed")))
    else:
        findings.append(("steps", "passed", "the steps are exact"))
    if failures := [f"{check}: {detail}" for check, result, detail in findings if result == "failed"]:
        raise ModelCheckError(f"{type(model).__name__} failed. " + "; ".join(failures))
    return pd.DataFrame(findings, columns=["check", "result", "detail"])


def _bonds_and_options(
    law: SteppedLaw | GaussianIntegrals, seen: Floats, maturity: Floats, pairs: int, seed: int
) -> Floats:
    """By length of step, claim and antithetic pair: the deflated bonds, and then calls on them at the money."""
    blocks, times = [], (np.tile(seen, 2), np.append(maturity, seen), np.zeros(2 * len(seen)))
    for first in range(0, pairs, _MOST_PAIRS_AT_ONCE):
        size = min(pairs - first, _MOST_PAIRS_AT_ONCE)
        if isinstance(law, SteppedLaw):
            logs = law.simulator(*times).draw_with_halved_steps(seed + first, size)
        else:
            logs = (law.simulator(*times).draw(np.random.default_rng(seed + first), size),) * 2
        bonds, strikes = np.split(np.exp(logs), 2, axis=1)
        values = np.concatenate([bonds, np.maximum(bonds - strikes, 0.0)], axis=1)
        blocks.append((values[..., :size] + values[..., size:]) / 2)
    return np.concatenate(blocks, axis=2)


def _worst(names: list[str], samples: Floats, tolerance: float) -> tuple[str, str]:
    means, errors = samples.mean(axis=1), samples.std(axis=1) / np.sqrt(samples.shape[1])
    shares = np.abs(means) / (tolerance + _STANDARD_ERRORS * errors + 1e-12)
    at = int(np.nan_to_num(shares, nan=np.inf).argmax())
    detail = f"{names[at]} is off by {1e4 * means[at]:.2f} ± {1e4 * errors[at]:.2f} bp"
    return "passed" if shares[at] <= 1 else "failed", detail
