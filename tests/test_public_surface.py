"""What a user sees of the package: its names, their signatures, and what objects say of themselves."""

import inspect
import re

import pytest

import ratesfw as rf
from tests.support import flat

CALLABLES = [name for name in rf.__all__ if callable(getattr(rf, name))]


def test_dir_shows_the_public_names_alone():
    assert {name for name in dir(rf) if not name.startswith("_")} == set(rf.__all__) - {"__version__"}


def test_signatures_are_short_and_name_no_module():
    for name in CALLABLES:
        one = getattr(rf, name)
        methods = inspect.getmembers(one, inspect.isfunction) if isinstance(one, type) else [("", one)]
        for method, function in methods:
            if method == "__init__" or not method.startswith("_"):
                shown = re.sub(r"<function (Market.engine) at \w+>", r"\1", str(inspect.signature(function)))
                assert len(shown) < 600, f"{name}.{method}"
                assert not re.search(r"ratesfw\.|numpy\.|QuantLib\.QuantLib| at 0x", shown), f"{name}.{method}{shown}"


def test_markets_and_engines_say_what_they_hold(marked):
    assert repr(marked).startswith("Market(USD 2025-09-15, curves=[SOFR (16 quotes)], discount=SOFR, volatilities=[")
    assert re.search(r"caplets=.*SOFR.*swaptions=.*SOFR.*mean_reversion=0.03.*correlation=0.85", repr(marked.engine()))
    marked.close()
    assert repr(marked).endswith("closed)")


@pytest.mark.parametrize(
    ("engine", "shown"),
    [
        (lambda curve: rf.DiscountingEngine(curve), "2024-03-19"),
        (lambda curve: rf.BachelierEngine(curve, 0.0123), "0.0123"),
        (lambda curve: rf.HjmEngine(rf.HullWhite(curve, 0.03, 0.01)), "HullWhite(mean_reversion=0.03"),
        (lambda curve: rf.MonteCarloEngine(rf.HullWhite(curve, 0.03, 0.01), 640), "paths=640"),
    ],
)
def test_an_engine_shows_its_inputs(engine, shown):
    assert shown in repr(engine(flat(0.03)))
