"""A model as a user would write it, whose prices are known."""

import numpy as np

import ratesfw as rf


class Vasicek(rf.MarkovModel):
    """Once it is shifted on to a curve, it is Hull-White."""

    def initial_state(self):
        return [0.02]

    def step(self, state, t, dt, normals):
        a, sigma = self.parameter("mean_reversion"), self.parameter("volatility")
        return state * np.exp(-a * dt) + sigma * np.sqrt(-np.expm1(-2 * a * dt) / (2 * a)) * normals

    def bond(self, state, t, maturity):
        a, sigma = self.parameter("mean_reversion"), self.parameter("volatility")
        b = -np.expm1(-a * (maturity - t)) / a
        return np.exp(sigma**2 / 2 * ((maturity - t - b) / a**2 - b**2 / (2 * a)) - b * state[0])


def vasicek(curve, kind=Vasicek):
    return kind(curve, {"mean_reversion": 0.03, "volatility": 0.01})
