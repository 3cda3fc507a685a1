import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import ratesfw as rf
from tests.integrals import N, Volatility, piecewise
from tests.support import TODAY, World, flat, npv, priced, sloped


def test_piecewise_parameters_agree_with_quantlibs_gsr():
    curve, steps = flat(0.03), [TODAY + 365, TODAY + 1000]
    model = rf.HullWhite(curve, [0.05, -0.02, 0.2], [0.01, 0.006, 0.014], steps)
    gsr, expiry, maturity = model.as_quantlib(), TODAY + 1500, TODAY + 3000
    expected = gsr.zerobondOption(ql.Option.Call, expiry, expiry, maturity, 0.88, ql.Date(), 0.0, curve, 9.0, 512)
    assert npv(rf.BondOption([(maturity, 1.0)], expiry, 0.88), rf.HjmEngine(model)) == pytest.approx(expected, rel=1e-5)
    assert rf.from_quantlib(gsr, step_dates=steps).parameters() == pytest.approx(model.parameters())
    with pytest.raises(rf.InputError, match="pass step_dates"):
        rf.from_quantlib(gsr)


@pytest.mark.parametrize("kind", [rf.HullWhite, rf.BlackKarasinski])
def test_constant_models_convert_both_ways(kind):
    model = kind(flat(0.03), 0.05, 0.012)
    assert type(model.as_quantlib()).__name__ == kind.__name__
    assert repr(rf.from_quantlib(model.as_quantlib())) == f"{kind.__name__}(mean_reversion=0.05, volatility=0.012)"


def test_models_that_quantlib_cannot_hold():
    assert isinstance(rf.HullWhite(flat(0.03), -0.01, 0.01).as_quantlib(), ql.Gsr)
    with pytest.raises(rf.UnsupportedError, match="constant, positive"):
        rf.BlackKarasinski(flat(0.03), 0.1, [0.2, 0.3], [TODAY + 9]).as_quantlib()


@pytest.mark.parametrize(
    ("sigma", "nu", "breaks"),
    [
        (
            lambda t, u: np.where(u - t < 0.7, 0.005, 0.012),
            lambda s, u: 0.005 * min(u - s, 0.7) + 0.012 * max(u - s - 0.7, 0),
            [0.3, 1.3],
        ),
        (
            lambda t, u: np.where(u < 1.43, 0.005, 0.012),
            lambda s, u: 0.005 * (min(u, 1.43) - s) + 0.012 * max(u - 1.43, 0),
            [],
        ),
        (lambda t, u: 0.01 + 0.01 * np.abs(t - 0.31), lambda s, u: (0.01 + 0.01 * abs(s - 0.31)) * (u - s), [0.31]),
        (
            lambda t, u: np.where(u < 1.43, 0.005, 0.012) * (t > 0.51),
            lambda s, u: (0.005 * (min(u, 1.43) - s) + 0.012 * max(u - 1.43, 0)) * (s > 0.51),
            [0.51],
        ),
        (
            lambda t, u: 0.01 + 0.01 * (t > 0.55) * (u - t > 0.8),
            lambda s, u: 0.01 * (u - s) + 0.01 * (s > 0.55) * max(u - s - 0.8, 0),
            [0.55],
        ),
        (
            lambda t, u: 0.01 + 0.05 * ((t > 100 / 365) & (t < 101 / 365)),
            lambda s, u: (0.01 + 0.05 * (100 < 365 * s < 101)) * (u - s),
            [100 / 365, 101 / 365],
        ),
        (lambda t, u: 0.01, lambda s, u: 0.01 * (u - s), []),
    ],
)
def test_quadrature_finds_the_jumps_and_kinks_of_a_volatility(sigma, nu, breaks):
    curve, nu = flat(0.04), Volatility(nu, None, breaks)
    deviation = np.sqrt(nu.integral(lambda s: (nu(s, 2) - nu(s, 1)) ** 2, 0, 1))
    d = np.log(np.exp(-0.04) / 0.96) / deviation + deviation / 2
    expected = np.exp(-0.08) * N(d) - 0.96 * np.exp(-0.04) * N(d - deviation)
    option = rf.BondOption([(TODAY + 730, 1.0)], TODAY + 365, 0.96)
    assert npv(option, rf.HjmEngine(rf.GaussianHJM(curve, sigma))) == pytest.approx(expected, abs=1e-11)


def test_a_function_that_reads_a_quote_is_never_stale():
    world, quote = World(), ql.SimpleQuote(0.01)
    models = [
        rf.GaussianHJM(world.curve, lambda t, u: quote.value() + 0 * t),
        rf.GaussianHJM(world.curve, lambda t, u, level: level, parameters={"level": quote}),
        rf.HullWhite(world.curve, 0.0, ql.QuoteHandle(quote)),
    ]
    caps = [priced(world.products()["collar"], rf.HjmEngine(model)) for model in models]
    before = [cap.NPV() for cap in caps]
    quote.setValue(0.02)
    expected = npv(world.products()["collar"], rf.HjmEngine(rf.HullWhite(world.curve, 0.0, 0.02)))
    assert [cap.NPV() for cap in caps] == pytest.approx([expected] * 3, abs=1e-12) and expected not in before


def test_the_kernels_are_state_prices():
    curve = sloped(0.04)
    kernel = rf.HullWhiteKernel(piecewise().build(curve))
    assert quad(lambda xi: kernel.state_price(0.0, 0.0, xi, 3.0), -0.2, 0.2)[0] == pytest.approx(curve.discount(3.0))
    chained = quad(lambda x: kernel.state_price(0.0, 0.0, x, 1.0) * kernel.state_price(x, 1.0, 0.01, 3.0), -0.2, 0.2)[0]
    assert chained == pytest.approx(kernel.state_price(0.0, 0.0, 0.01, 3.0))
    xi, zeta = np.meshgrid(np.linspace(-0.15, 0.15, 601), np.linspace(-0.2, 0.3, 1001))
    prices = kernel.joint_state_price(0.01, 0.02, 1.0, xi, zeta, 3.0) * 0.0005**2
    assert prices.sum() == pytest.approx(kernel.bond(0.01, 1.0, 3.0))
    # A deposit rolled at the short rate is always worth par.
    assert (prices * np.exp(zeta - 0.02)).sum() * curve.discount(1.0) / curve.discount(3.0) == pytest.approx(1.0)
    assert (prices * kernel.bond(xi, 3.0, 5.0)).sum() == pytest.approx(kernel.bond(0.01, 1.0, 5.0))


def test_kernel_prices_payoffs_of_the_short_rate_and_its_integral():
    curve = flat(0.04)
    model = piecewise().build(curve)
    kernel, strike = rf.HullWhiteKernel(model), 1 + 0.04 * 365 / 360
    cap = rf.Cap(ql.Sofr(curve), [TODAY + 365, TODAY + 730], 0.04, compounding="continuous")
    found = kernel.price(lambda _, integral: np.maximum(np.exp(integral) - strike, 0), 2.0, start=1.0)
    assert found == pytest.approx(npv(cap, rf.HjmEngine(model)), abs=1e-11)
    boundary = 0.05 - kernel.short_rate(0.0, 2.0)
    digital = quad(lambda xi: kernel.state_price(0.0, 0.0, xi, 2.0), boundary, 0.3)[0]
    assert kernel.price(lambda rate, _: rate > 0.05, 2.0) == pytest.approx(digital, abs=1e-9)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda c: rf.HullWhite(c, 0.03, -0.01), r"volatility is -0\.01, but cannot be negative"),
        (lambda c: rf.HullWhite(c, 0.03, [0.01, -0.01], [TODAY + 5]), r"volatility\[1\] is -0\.01"),
        (lambda c: rf.HullWhite(c, 0.03, 1.15), r"1% is 0\.01"),
        (lambda c: rf.HullWhite(c, float("nan"), 0.01), "mean_reversion must be a finite number"),
        (lambda c: rf.HullWhite(c, 0.03, [0.01, 0.02]), "2 values for 0 step dates"),
        (lambda c: rf.HullWhite(c, 0.03, [0.01] * 3, [TODAY + 9, TODAY + 5]), "step_dates must increase"),
        (lambda c: rf.HullWhite(0.04, 0.03, 0.01), "curve must be a QuantLib yield curve"),
        (lambda c: rf.HullWhite(c, 0.03, ql.SimpleQuote()), "quote for volatility has no value"),
        (lambda c: rf.GaussianHJM(c, 0.01), "for a number use HullWhite"),
        (lambda c: rf.GaussianHJM(c, lambda t, u: 0.01 - 0.01 * u), "cannot be negative"),
        (lambda c: rf.GaussianHJM(c, lambda t, u: 0.01 if t < 1 else 0.02), "must work on NumPy arrays"),
        (lambda c: rf.LognormalRates(c, 30), "between 0 and 3"),
        (
            lambda c: rf.HjmEngine(rf.BlackKarasinski(c, 0.1, 0.3)),
            "needs a GaussianHJM or G2 model, not BlackKarasinski",
        ),
        (lambda c: rf.HullWhite(c, 0.03, 0.01).with_parameters({"volatilty": 0.02}), "did you mean 'volatility'"),
    ],
)
def test_bad_models_are_refused(build, words):
    with pytest.raises(rf.RatesError, match=words):
        build(flat(0.04))
