"""How paths are drawn: whole periods at once, and Sobol points."""

import numpy as np
import pytest
from scipy import sparse

import ratesfw as rf
from ratesfw.foundation.curves import Curve
from ratesfw.numerics.normals import Increments, Scramble
from tests.models.users_models import vasicek
from tests.support import TODAY, World, npv, schedule


def gaussian_models(curve):
    return {
        "hull-white": rf.HullWhite(curve, 0.05, [0.008, 0.012], [TODAY + 200]),
        "g2": rf.G2(curve, 0.05, 0.012, 0.5, 0.01, -0.7),
        "any volatility": rf.GaussianHJM(curve, lambda t, u: 0.006 + 0.01 * (u - t) * np.exp(t - u)),
    }


@pytest.mark.parametrize("by_importance", [False, True])
@pytest.mark.parametrize("name", ["hull-white", "g2", "any volatility"])
def test_periods_in_one_step_have_the_covariance_of_their_days(name, by_importance):
    model = gaussian_models(World().curve)[name]
    law, days = model.law(Curve.of(model.curve).clock(TODAY.serialNumber())), np.arange(30, 150) / 365
    daily = law.simulator(days, days, days + 1 / 365)
    sums = sparse.csr_array(np.kron(np.eye(3), np.ones(40)))
    at_once = daily.in_one_step(sums, by_importance=by_importance)
    assert at_once.increments.size == 3

    def covariance(simulator):
        steps, factors, _ = simulator.increments
        exposures = simulator.noise(np.eye(steps * factors).reshape(steps, factors, -1))
        return exposures @ exposures.T

    assert covariance(at_once) == pytest.approx(sums @ covariance(daily) @ sums.T, rel=1e-10)
    assert at_once.drift == pytest.approx(sums @ daily.drift)


@pytest.mark.parametrize("terms", [{}, {"lookback": 3}, {"lookback": 3, "observation_shift": True}, {"lockout": 2}])
def test_a_seasoned_cap_with_any_terms_is_its_formula(terms):
    world = World()
    cap = rf.Cap(world.sofr, schedule("-1M", "3Y", "3M"), 0.045, **terms)
    exact = npv(cap, rf.HjmEngine(world.model))
    assert npv(cap, rf.MonteCarloEngine(world.model, 65_536, sobol=True)) == pytest.approx(
        exact, abs=4 * cap.errorEstimate()
    )
    assert cap.errorEstimate() < 3e-4 * exact


@pytest.mark.parametrize("name", ["hull-white", "g2", "black-karasinski", "a user's"])
def test_sobol_points_have_a_smaller_error_and_an_honest_one(name):
    world = World()
    models = gaussian_models(world.curve) | {"black-karasinski": rf.BlackKarasinski(world.curve, 0.03, 0.25)}
    model = models.get(name) or vasicek(world.curve)
    note = rf.RatchetNote(world.euribor, schedule("1M", "2Y", "6M", world.euribor.fixingCalendar()))
    books = [rf.Portfolio([note], rf.MonteCarloEngine(model, 4_096, seed, sobol=True)) for seed in range(16)]
    values, error = np.array([book.NPV() for book in books]), np.mean([book.errorEstimate() for book in books])
    pseudo = rf.Portfolio([note], rf.MonteCarloEngine(model, 65_536))
    assert values.std(ddof=1) == pytest.approx(error, rel=0.5)
    assert error < 0.5 * 4 * pseudo.errorEstimate()
    assert values.mean() == pytest.approx(pseudo.NPV(), abs=4 * np.hypot(error / 4, pseudo.errorEstimate()))


@pytest.mark.parametrize("increments", [Increments(1, 60), Increments(5, 3), Increments(40, 5)])
def test_the_normals_of_a_scramble_are_independent_and_standard(increments):
    normals = Scramble(increments, np.random.default_rng(0), sobol=True).table(16_384).reshape(increments.size, -1)
    assert np.abs(np.cov(normals) - np.eye(increments.size)).max() < 0.05
    assert np.abs(normals.mean(axis=1)).max() < 0.035


def test_sobol_is_a_setting_that_copies_keep():
    model = World().model
    engine = rf.MonteCarloEngine(model, sobol=True).with_paths(4_096, 3).with_model(model)
    assert (engine.sobol, engine.paths, engine.seed) == (True, 4_096, 3) and "sobol=True" in repr(engine)
    assert not engine.with_paths(sobol=False).sobol
    with pytest.raises(rf.InputError, match="sobol"):
        rf.MonteCarloEngine(model, sobol="yes")
