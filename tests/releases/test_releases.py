"""Programs and files of every release keep working, with their values.

Release 1 is commit 7de1bb1, and release 2 is commit 1fb9a22. Their records are never edited: a wrong result that has
been corrected is listed in `corrections.py`.
"""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
import QuantLib as ql
from click.testing import CliRunner

import ratesfw as rf
from ratesfw.cli import main
from tests.releases import recording
from tests.releases.corrections import CORRECTED, RELEASE_2
from tests.support import TODAY, edited, flat


class Release:
    def __init__(self, folder):
        self.number, self.files, self.manual = int(folder.name.split("_")[1]), folder / "files", folder / "manual"
        self.interface = json.loads((folder / "interface.json").read_text())
        self.values = json.loads((folder / "values.json").read_text())

    def __repr__(self):
        return f"release {self.number}"

    def expected(self, kind, name):
        return self.values[kind][name] | CORRECTED.get(self.number, {}).get((kind, name), {})


RELEASES = [Release(folder) for folder in sorted(Path(__file__).parent.glob("release_*"))]
every_release = pytest.mark.parametrize("release", RELEASES, ids=repr)


def every_recorded(kind, marks=()):
    cases = [pytest.param(release, name, marks=marks) for release in RELEASES for name in release.values[kind]]
    return pytest.mark.parametrize(("release", "name"), cases, ids=str)


OVERNIGHT_TERMS = {"payment_lag": 1, "lookback": 1, "lockout": 1, "observation_shift": True, "compounding": "average"}
OVERNIGHT_DEFAULTS = {
    one
    for one in RELEASES[0].interface["arguments"]["OvernightRates"]
    if one.split()[0] in rf.OvernightTerms.__annotations__
}


def test_the_version_tells_releases_apart_and_heads_the_changelog():
    changelog = (Path(__file__).parents[2] / "CHANGELOG.md").read_text(encoding="utf-8")
    versions = re.findall(r"^## (\d+\.\d+\.\d+)", changelog, re.MULTILINE)
    assert versions[0] == rf.__version__
    assert len(set(versions)) == len(versions) >= len(RELEASES)


def assert_takes_the_same_calls(name, released, current):
    """Arguments keep their names, places and defaults, and any new one is optional."""
    if released is None:
        return
    released = [one.replace("<object object>", "REQUIRED") for one in released]  # which had no repr
    named = [one for one in released if "VAR_" not in one]
    by_position = [one for one in named if "KEYWORD_ONLY" not in one]
    for place, one in enumerate(by_position):
        assert current[place] == one or current[place].startswith(f"{one} = "), f"{name}: {one}"
    handed_on = OVERNIGHT_DEFAULTS if "overnight VAR_KEYWORD" in current else set()
    assert set(named) - set(by_position) <= set(current) | handed_on, name
    assert all(" = " in one or "VAR_" in one for one in set(current) - set(named)), name


@every_release
def test_every_public_name_takes_the_same_calls(release):
    current = recording.interface()
    for name, released in release.interface["arguments"].items():
        assert_takes_the_same_calls(name, released, current["arguments"][name])
    for name, released in release.interface["members"].items():
        for member, arguments in released.items():
            assert_takes_the_same_calls(f"{name}.{member}", arguments, current["members"][name][member])
    for part in ("bases", "attributes"):
        for name, released in release.interface[part].items():
            assert set(released) <= set(current[part][name]), name


def test_keywords_that_were_passed_on_are_still_taken():
    """The signatures of release 1 show these only as **terms."""
    curve = flat(0.04)
    sofr, euribor, dates = ql.Sofr(curve), ql.Euribor6M(curve), [TODAY + 30, TODAY + 213]
    swap = {"notional": 2.0, "payer": False, "spread": 0.001, "payment_lag": 1, "fixed_notional": 3.0}
    quote = {"kind": "lognormal", "shift": 0.01, "weight": 2.0, "name": "mine"}
    option = {"margined": True, "american": False, "contracts": 2, "reference_price": 0.1}
    built = [
        rf.standard_swap(sofr, "2Y", 0.04, compound_spread=True, **swap | OVERNIGHT_TERMS),
        rf.standard_swap(sofr, "2Y", 0.04, fixed_schedule=dates),
        rf.standard_swap(euribor, "2Y", 0.04, in_arrears=True, **swap),
        rf.standard_swaption(sofr, "1Y", "2Y", 0.04, compound_spread=True, **swap | OVERNIGHT_TERMS),
        rf.standard_swaption(euribor, "1Y", "2Y", 0.04, in_arrears=True, **swap),
        rf.standard_cap(sofr, "2Y", 0.04, notional=2.0, **OVERNIGHT_TERMS),
        rf.standard_cap(euribor, "2Y", 0.04, in_arrears=True),
        rf.Collar(sofr, dates, 0.05, 0.03, notional=2.0, **OVERNIGHT_TERMS),
        rf.Collar(euribor, dates, 0.05, 0.03, in_arrears=True),
        rf.FloatingRateBond(sofr, dates, daily_spread=0.001, day_count=ql.Actual365Fixed(), **OVERNIGHT_TERMS),
        rf.FloatingRateBond(euribor, dates, in_arrears=True),
        rf.listed_future("SR3H25", sofr, contracts=2, reference_price=95.0, point_value=1),
        rf.listed_option("SR3H25", sofr, 96.0, **option),
        rf.cap_quote(sofr, curve, "2Y", 0.04, 0.2, **quote).instrument,
        rf.swaption_quote(sofr, curve, "1Y", "2Y", 0.2, **quote).instrument,
        rf.cap_quote(sofr, curve, "2Y", 0.04, None, price=0.01).instrument,
        rf.swaption_quote(sofr, curve, "1Y", "2Y", None, price=0.01).instrument,
        rf.listed_future("SR3H25", sofr, rounding=1e-5, compounding="average"),
    ]
    engine = rf.HjmEngine(rf.HullWhite(curve, 0.03, 0.01))
    assert all(rf.Portfolio([instrument], engine).NPV() for instrument in built)


@every_release
def test_every_command_takes_the_same_flags(release):
    current = recording.interface()["flags"]
    for command, released in release.interface["flags"].items():
        flags = {name: flag for flag in current[command] for name in flag["names"]}
        for flag in released:
            assert all(set(flag["choices"]) <= set(flags[name]["choices"]) for name in flag["names"]), command
        assert all(flag in released for flag in current[command] if flag["required"]), command


@every_recorded("books")
def test_trade_market_and_saved_fit_files_keep_their_values(release, name):
    assert recording.book_values(release.files, name) == pytest.approx(release.expected("books", name), rel=1e-7)


@pytest.mark.parametrize("name", ["marked.toml", "marked.toml structured.csv", "marked.toml callables.csv"])
def test_linear_interpolation_gives_the_caplets_of_release_2(name, tmp_path):
    release = RELEASES[1]
    folder = shutil.copytree(release.files, tmp_path / "files")
    edited(folder, "marked.toml", "caps = ", 'interpolation = "linear"\ncaps = ')
    expected = release.values["books"][name] | RELEASE_2.get(("books", name), {})
    assert recording.book_values(folder, name) == pytest.approx(expected, rel=1e-7)


@every_recorded("pickles")
def test_pickled_claims_keep_their_values(release, name):
    assert recording.pickled_values(release.files, name) == pytest.approx(release.expected("pickles", name), rel=1e-7)


@every_recorded("commands")
def test_commands_give_the_same_results(release, name):
    found = recording.command_output(release.files, name)
    for label, value in release.expected("commands", name).items():
        # Risk and profit are differences of values in millions, and a fit's error is what its solver leaves.
        noise = 1e-3 if name.startswith("risk") or "error_bp" in label else 1e-6 if "profit" in label else 1e-9
        assert found[label] == pytest.approx(value, rel=1e-6, abs=noise), label


@every_recorded("programs", marks=pytest.mark.slow)
def test_the_programs_of_the_manual_print_the_same_numbers(release, name):
    found = recording.printed_numbers(release.manual / f"{name}.txt", release.files)
    for place, values in release.expected("programs", name).items():
        assert found[place] == pytest.approx(values, rel=1e-6, abs=1e-3 if "error_bp" in place else 1e-9), place


@every_recorded("command lines", marks=pytest.mark.slow)
def test_the_command_lines_of_the_manual_run(release, name, tmp_path, monkeypatch):
    if not name.startswith("example"):
        shutil.copytree(release.files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, shlex.split(name), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
