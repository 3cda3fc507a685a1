"""The caplet surface is a law: through every quote, with a density that is continuous and not negative."""

import warnings

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.numerics.laws import Lognormal, Normal
from tests.at_market.smiles import cap_rows
from tests.support import TODAY, World, edited, npv

STEP = 1e-4


def densities(surface, fixing, forward, strikes, shift=None):
    """By butterflies, from the volatilities that the surface shows."""
    years, mean = (fixing - TODAY) / 365, np.full(len(strikes), forward)
    prices = []
    for own in (strikes - STEP, strikes, strikes + STEP):
        deviation = surface.volatility(fixing, own) * np.sqrt(years)
        law = Normal(mean, deviation) if shift is None else Lognormal(mean, deviation, np.array(shift))
        prices.append(law.option(own, 1.0)[0])
    return (prices[0] - 2 * prices[1] + prices[2]) / STEP**2


def quoted(generator, kind):
    """Smiles with a sharp bottom and steep wings, on which a cubic spline often overshoots."""
    strikes = np.array([0.01, 0.02, 0.03, 0.035, 0.04, 0.045, 0.05, 0.06, 0.08])
    bottom, (down, up) = generator.uniform(0.03, 0.05), generator.uniform(0.0, 0.16, 2)
    shape = 0.008 + np.maximum(down * (bottom - strikes), up * (strikes - bottom))
    shape = shape if kind == "normal" else shape * np.log(0.0651 / (strikes + 0.02)) / (0.0451 - strikes)
    return [
        (tenor, strike, float(one)) for tenor in ("1Y", "3Y", "6Y") for strike, one in zip(strikes, shape, strict=True)
    ]


@pytest.mark.parametrize("kind", ["normal", "lognormal"])
@pytest.mark.parametrize("seed", range(6))
def test_the_density_is_continuous_and_not_negative_in_the_wings_too(seed, kind):
    world, shift = World(), 0.02 if kind == "lognormal" else None
    rows = quoted(np.random.default_rng(seed), kind)
    surface = rf.CapletSurface(world.euribor, world.curve, rows, kind=kind, shift=shift or 0.0, extrapolate=True)
    assert surface.repricing()["error_bp"].abs().max() < 1e-6
    assert not surface.table()["remark"].str.contains("arbitrage").any()
    strikes = np.arange(-0.019 if shift else -0.2, 0.9, STEP)
    for days in (400, 1000, 1190, 1950):
        fixing = ql.TARGET().adjust(TODAY + days)
        forward = world.euribor.fixing(fixing)
        density = densities(surface, fixing, forward, strikes, shift)
        assert density.min() > -1e-6
        assert np.abs(np.diff(density)).max() < 0.06 * density.max()
        assert STEP * density.sum() == pytest.approx(1, abs=3e-3 if shift else 1e-4)  # some lies nearer to the shift
        assert STEP * density @ strikes == pytest.approx(forward, abs=2e-4)


def test_straight_lines_have_the_corners_that_the_spline_mends():
    world, strikes = World(), np.arange(-0.05, 0.15, STEP)
    fixing = ql.TARGET().adjust(TODAY + 1800)
    spline, linear = (
        rf.CapletSurface(world.euribor, world.curve, cap_rows(), interpolation=one, extrapolate=True)
        for one in ("spline", "linear")
    )
    assert densities(linear, fixing, 0.045, strikes).min() < -10 < 0 < densities(spline, fixing, 0.045, strikes).min()
    assert spline.caplets().to_numpy() == pytest.approx(linear.caplets().to_numpy(), abs=1e-15)
    assert linear.volatility(fixing, 0.07) == pytest.approx(linear.volatility(fixing, [0.06, 0.08]).mean())


def test_a_law_is_found_where_a_cubic_spline_has_none():
    from scipy.interpolate import CubicSpline

    world, strikes = World(), np.array([0.02, 0.03, 0.035, 0.04, 0.045, 0.05, 0.06])
    smile = np.array([0.0092, 0.00965, 0.00983, 0.01, 0.00987, 0.00974, 0.0094])
    surface = rf.CapletSurface(world.euribor, world.curve, [("8Y", *pair) for pair in zip(strikes, smile, strict=True)])

    class Cubic:
        def volatility(self, fixing, own):
            return CubicSpline(strikes, smile, bc_type="natural")(own)

    fixing, points = ql.TARGET().adjust(TODAY + 2700), np.arange(0.021, 0.059, STEP)
    assert densities(Cubic(), fixing, 0.043, points).min() < -1
    assert densities(surface, fixing, 0.043, points).min() > 0
    assert surface.volatility(fixing, strikes) == pytest.approx(smile, abs=1e-12)


def test_a_flat_smile_stays_flat():
    world = World()
    surface = rf.CapletSurface(
        world.sofr, world.curve, [("5Y", k, 0.009) for k in (0.02, 0.04, 0.05)], extrapolate=True
    )
    assert surface.volatility(TODAY + 900, [-0.3, 0.0, 0.033, 0.2]) == pytest.approx([0.009] * 4, abs=1e-14)


def test_quotes_that_allow_no_law_are_met_and_named():
    world = World()
    rows = [(*row[:2], row[2] + 0.0012 * (row[:2] == ("10Y", 0.03))) for row in cap_rows()]
    surface = rf.CapletSurface(world.sofr, world.curve, rows)
    with pytest.warns(rf.RatesWarning, match="no law meets them: SOFR cap 10Y 3%; they are met"):
        npv(rf.standard_cap(world.sofr, "2Y", 0.04), rf.MarketEngine(world.curve, caplets=surface))
    remarks = surface.table()["remark"]
    assert list(remarks[remarks.str.contains("butterfly arbitrage")].index) == ["SOFR cap 10Y 3%"]
    assert surface.repricing()["met"].all()


def test_real_quotes_are_named_exactly_where_their_caplets_have_a_negative_butterfly(usd):
    surface, sofr = usd.caplet_surface("SOFR"), usd.index("SOFR")
    remarks, stripped = surface.table()["remark"], surface._strip()
    named, wanted = set(remarks[remarks.str.contains("butterfly")].index), set()
    caplets, strikes = stripped.caplets, stripped.strikes
    calls = Normal(caplets.forward, stripped.volatilities * caplets.root_years).option(strikes, 1.0)[0]
    for caplet, at in np.argwhere(np.diff(np.diff(calls) / np.diff(strikes)) < -1e-9):
        tenor = stripped.caps.tenors[np.argmax(stripped.dates.counts > caplet)]
        wanted.add(f"SOFR cap {tenor} {100 * strikes[at + 1]:.10g}%")
    assert named == wanted and len(named) == 13
    with warnings.catch_warnings():  # they are only rounded, so a price that does not rest on them says nothing
        warnings.simplefilter("error")
        npv(rf.standard_cap(sofr, "12Y", 0.0333), usd.engine())
    with pytest.warns(rf.RatesWarning, match="SOFR cap 12Y -0.15%"):
        npv(rf.standard_cap(sofr, "12Y", -0.0012), usd.engine())


@pytest.mark.parametrize("distance", [1e-9, 1e-6, 2e-5, 3e-4, 3e-3])
def test_a_cap_at_the_money_next_to_a_fixed_strike_does_not_swing_the_smile(distance):
    world, points = World(), np.linspace(0.0, 0.1, 401)
    plain = rf.CapletSurface(world.sofr, world.curve, cap_rows())
    strike, flat = 0.04 + distance, next(one for tenor, k, one in cap_rows() if (tenor, k) == ("3Y", 0.04))
    rows = [*cap_rows(), ("3Y", None, flat + 0.05 * distance + 2e-5)]
    surface = rf.CapletSurface(world.sofr, world.curve, rows, strikes_at_the_money={"3Y": strike})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RatesWarning)
        assert np.abs(surface.volatility(TODAY + 900, points) - plain.volatility(TODAY + 900, points)).max() < 2.5e-4
    assert surface.repricing()["met"].iloc[: None if distance > 1e-5 else -1].all()


def test_the_setting_is_read_saved_and_checked(folder, tmp_path):
    path = edited(folder, "marked.toml", "caps = ", 'interpolation = "linear"\ncaps = ')
    with rf.Market.from_file(path) as market:
        ends = market.caplet_surface("SOFR").volatility("2028-03-17", [0.04, 0.05])
        saved = market.save(tmp_path / "saved")
    with rf.Market.from_file(saved) as market:
        assert market.caplet_surface("SOFR").volatility("2028-03-17", 0.045) == pytest.approx(ends.mean(), abs=1e-12)
    with pytest.raises(rf.FileError, match=r"interpolation is 'cubic'"):
        rf.Market.from_file(edited(folder, "marked.toml", '"linear"', '"cubic"'))
