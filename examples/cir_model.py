"""A model of your own: Cox, Ingersoll and Ross (1985), shifted on to the curve. It also serves as a --plugin."""

import numpy as np

import ratesfw as rf


class CIR(rf.MarkovModel):
    """dr = k·(θ − r) dt + σ·√r dW."""

    def initial_state(self):
        return [self.parameter("start")]

    def step(self, state, t, dt, normals):
        """The square of a normal that has the exact mean and variance (Andersen, 2008), and so is never negative."""
        k, level, sigma = map(self.parameter, ("mean_reversion", "level", "volatility"))
        decay = np.exp(-k * dt)
        mean = level + (state - level) * decay
        variance = sigma**2 * (1 - decay) / k * (state * decay + level * (1 - decay) / 2)
        centre_squared = np.sqrt(np.maximum(mean**2 - variance / 2, 0.0))
        return (np.sqrt(centre_squared) + np.sqrt(mean - centre_squared) * normals) ** 2

    def bond(self, state, t, maturity):
        k, level, sigma = map(self.parameter, ("mean_reversion", "level", "volatility"))
        h, years = np.sqrt(k**2 + 2 * sigma**2), maturity - t
        growth = np.expm1(h * years)
        scale = 1 + (k + h) * growth / (2 * h)
        log_level = 2 * k * level / sigma**2 * ((k + h) * years / 2 - np.log(scale))
        return np.exp(log_level - growth / (h * scale) * state[0])


rf.register_model("cir", CIR, {"start": 0.04, "mean_reversion": 0.1, "level": 0.04, "volatility": 0.05})
