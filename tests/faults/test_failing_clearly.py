"""Whatever goes wrong around the library ends in one clear message."""

import errno
import io
import os
import subprocess
import sys
import tempfile
import threading
import tracemalloc
from pathlib import Path

import distributed
import pandas as pd
import pytest

import ratesfw as rf
from ratesfw.risk import cluster
from tests.support import npv

SCENARIOS = {"up": {"parallel": 10}, "down": {"parallel": -10}}
ROOT = Path(__file__).parents[2]


def test_commands_give_the_same_values_where_pointers_cannot_be_read(folder, command):
    start = (
        "from ratesfw.foundation import native; native._CAN_READ_POINTERS = False; from ratesfw.cli import main; main()"
    )
    line = "price desk.csv --market monday/usd.toml --market monday/eur.toml --format csv"
    run, paths = [sys.executable, "-c", start, *line.split()], os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(run, capture_output=True, text=True, env=paths, check=True)
    assert done.stdout == command(line).stdout


@pytest.mark.slow
def test_part_of_the_suite_passes_where_pointers_cannot_be_read():
    tests = [
        "tests/cli/test_commands.py",
        "tests/at_market/test_one_book.py",
        "tests/portfolio/test_risk.py",
        "tests/test_scenarios.py",
    ]
    run = [sys.executable, "-m", "pytest", "-qx", "-p", "tests.without_pointers", "-m", "not slow", *tests]
    done = subprocess.run(run, capture_output=True, text=True, cwd=ROOT, check=False)
    assert done.returncode == 0, done.stdout[-3000:]


class TestCluster:
    @pytest.fixture(autouse=True)
    def _no_workers(self, usd, folder):
        self.book = rf.read_trades(folder / "trades.csv", usd).portfolio()
        settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with (
            distributed.LocalCluster(n_workers=0, **settings) as self.cluster,
            distributed.Client(self.cluster, set_as_default=False, timeout=2) as self.client,
        ):
            yield

    def test_a_run_waits_for_a_worker_and_refuses_one_of_another_version(self, usd, monkeypatch):
        joining = threading.Timer(0.5, self.cluster.scale, [1])
        joining.start()
        with pytest.warns(rf.RatesWarning, match="has no workers; waiting for one to join"):
            found = rf.run_scenarios(self.book, usd, SCENARIOS, client=self.client)
        pd.testing.assert_frame_equal(found, rf.run_scenarios(self.book, usd, SCENARIOS), atol=1e-3)
        monkeypatch.setattr(cluster, "__version__", "0.2.0")
        with pytest.raises(rf.UnsupportedError, match=f"worker has ratesfw {rf.__version__}, and this process 0.2.0"):
            rf.run_scenarios(self.book, usd, SCENARIOS, client=self.client)

    @pytest.mark.slow  # Dask takes half a minute to clear up
    @pytest.mark.filterwarnings("ignore:.*has no workers")
    def test_a_scheduler_that_closes_is_an_error(self, usd):
        threading.Timer(2, self.cluster.sync, [self.cluster.scheduler.close]).start()
        with pytest.raises(rf.RatesError, match="the Dask scheduler closed"):
            rf.run_scenarios(self.book, usd, SCENARIOS, client=self.client)


@pytest.mark.slow
def test_a_callables_memory_is_linear_in_its_dates(tmp_path, usd, trade):
    terms = "product=range_accrual direction=buy coupon=5% upper=5% frequency=1W cancellable_by=counterparty"
    peaks = []
    for years in (14, 28):
        note = trade(usd, f"{terms} end={years}Y")
        tracemalloc.start()
        npv(note, usd.engine())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < min(2.2 * peaks[0], 250e6)


def test_a_memory_error_is_one_line(command, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(rf.Portfolio, "npvs", exhaust)
    result = command("price trades.csv --market market.toml")
    assert result.exit_code == 1
    assert result.stderr.startswith("error: there is not enough memory") and result.stderr.count("\n") == 1


@pytest.mark.parametrize("line", ["price", "report"])
def test_a_workbook_on_a_full_disk(command, monkeypatch, line):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "_mkstemp_inner", fail)
    result = command(f"{line} trades.csv --market market.toml --output out.xlsx")
    assert result.exit_code == 1
    assert "out.xlsx" in result.stderr and "No space left on device" in result.stderr


def test_a_scenario_that_cannot_be_built_is_named_and_the_others_are_reported(folder, command, usd):
    (folder / "some.csv").write_text("scenario,quote,move\nup,parallel,10\nwild,SOFR ois 30Y,4900\nlater,days,7\n")
    line = "scenarios trades.csv --market market.toml --scenarios some.csv --format csv"
    assert command(line).stdout == ""
    result = command(f"{line} --skip-bad")
    assert result.exit_code == 1 and "the scenario 'wild' cannot be priced" in result.stderr
    assert pd.read_csv(io.StringIO(result.stdout))["scenario"].tolist() == ["up", "later"]

    book, scenarios = (
        rf.read_trades(folder / "trades.csv", usd).portfolio(),
        rf.read_scenarios(folder / "some.csv", usd),
    )
    with pytest.warns(rf.RatesWarning, match="left out: the scenario 'wild'"):
        found = rf.run_scenarios(book, usd, scenarios, skip_bad=True)
    pd.testing.assert_frame_equal(found, rf.run_scenarios(book, usd, scenarios.drop("wild")), atol=1e-3)
