"""Least-squares fits of SABR to many smiles at once, by Levenberg and Marquardt's method.

SciPy's solver takes one smile at a time, and a cube has a hundred that are fitted again whenever a quote moves.
"""

from dataclasses import dataclass

import numpy as np

from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.numerics.sabr import SabrParameters, normal_volatility

_FULL_WEIGHT_WITHIN = 0.02  # of the forward; further out, an error counts in inverse proportion to its offset squared
# A slight pull of ρ and ν to usual values, in volatility, settles what too few quotes or a flat smile leave open.
_PULL, _USUAL_NU = 2e-6, 0.3
_DIFFERENCE = 1e-5
_MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class QuotedSmiles:
    """Tables with a row for each smile, in order of offset. A short row repeats its last quote, unmarked."""

    offset: Floats  # of the strike from the forward
    volatility: Floats  # normal
    is_quoted: Floats
    years: Floats  # by smile
    shifted_forward: Floats  # by smile

    def take(self, rows: Ints) -> "QuotedSmiles":
        columns = self.offset, self.volatility, self.is_quoted, self.years, self.shifted_forward
        return QuotedSmiles(*(column[rows] for column in columns))


def fit_sabr(smiles: QuotedSmiles, beta: float, near: SabrParameters | None = None) -> SabrParameters:
    """α, ρ and ν for each smile. The unknowns are ln α, artanh ρ and ln ν, which need no bounds.

    `near` is the fit of nearly the same quotes, from which a step or two is enough.
    """
    unknowns = _first_guess(smiles, beta) if near is None else _unknowns(near)
    damping = np.full(len(smiles.years), 1e-3 if near is None else 1e-9)
    active = np.arange(len(unknowns))
    nudges = _DIFFERENCE * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])[:, None, :]
    for _ in range(_MOST_ROUNDS):
        if not len(active):
            break
        own, start = smiles.take(active), unknowns[active]
        nudged = _errors(own, beta, start + nudges)
        errors, jacobian = nudged[0], ((nudged[1:4] - nudged[4:]) / (2 * _DIFFERENCE)).transpose(1, 0, 2)
        curvature = jacobian @ jacobian.transpose(0, 2, 1)
        damped = curvature * (1 + damping[active, None, None] * np.eye(3))
        step = -np.linalg.solve(damped, jacobian @ errors[:, :, None])[:, :, 0]
        size = np.abs(step).max(axis=1)
        step /= np.maximum(size, 1.0)[:, None]
        is_better = (_errors(own, beta, start + step) ** 2).sum(axis=1) <= (errors**2).sum(axis=1) * (1 + 1e-12)
        unknowns[active[is_better]] += step[is_better]
        damping[active] = np.maximum(damping[active] * np.where(is_better, 0.1, 10.0), 1e-12)
        active = active[size > 1e-8]
    return _parameters(unknowns, beta)


def _parameters(unknowns: Floats, beta: float) -> SabrParameters:
    return SabrParameters(np.exp(unknowns[..., 0]), beta, 0.9999 * np.tanh(unknowns[..., 1]), np.exp(unknowns[..., 2]))


def _unknowns(sabr: SabrParameters) -> Floats:
    rho = np.clip(sabr.rho / 0.9999, -1 + 1e-15, 1 - 1e-15)
    return np.column_stack([np.log(sabr.alpha), np.arctanh(rho), np.log(sabr.nu)])


def _errors(smiles: QuotedSmiles, beta: float, unknowns: Floats) -> Floats:
    forward, sabr = smiles.shifted_forward[:, None], _parameters(unknowns[..., None, :], beta)
    fitted = normal_volatility(sabr, forward, forward + smiles.offset, smiles.years[:, None])
    weight = smiles.is_quoted / np.maximum(np.abs(smiles.offset) / _FULL_WEIGHT_WITHIN, 1.0) ** 2
    pulls = _PULL * (unknowns[..., 1:] - [0.0, np.log(_USUAL_NU)])
    return np.concatenate([weight * (fitted - smiles.volatility), pulls], axis=-1)


def _first_guess(smiles: QuotedSmiles, beta: float) -> Floats:
    """α from the quote nearest the money, no correlation, and a ν that falls with the expiry, as the market's does."""
    nearest = smiles.volatility[np.arange(len(smiles.years)), np.abs(smiles.offset).argmin(axis=1)]
    nu = np.minimum(0.5 / np.sqrt(smiles.years), 1.0)
    return np.column_stack([np.log(nearest / smiles.shifted_forward**beta), np.zeros(len(nu)), np.log(nu)])
