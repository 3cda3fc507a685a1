"""What a release promises, as data: its interface, its files with their values, and its manual's programs.

`python -m tests.releases.recording tests/releases/release_N`, run on the commit of a release, writes the record. The
tests take the same measurements of today's code, and compare.
"""

import gzip
import inspect
import json
import pickle
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np
import QuantLib as ql
from click.testing import CliRunner

import ratesfw as rf
from ratesfw.cli import main
from tests.support import EXAMPLE, World
from tests.test_docs import PAGES, commands, script

# A market alone stands for the book that release 1 priced on it.
USUAL_BOOKS = {"eur_market.toml": "eur_trades.csv"}
BOOKS = [
    *("market.toml", "calibrated.toml", "saved_market.toml", "eur_market.toml", "marked.toml"),
    *("marked.toml structured.csv", "marked.toml callables.csv", "market.toml callables.csv"),
    "eur_market.toml eur_confirmed.csv",
]
DESK = "desk.csv --market monday/usd.toml --market monday/eur.toml"
COMMANDS = [
    "risk trades.csv --market market.toml",
    "scenarios trades.csv --market market.toml --scenarios scenarios.csv",
    "curves --market eur_market.toml",
    "calibrate --market calibrated.toml",
    f"price {DESK}",
    f"scenarios {DESK} --scenarios desk_scenarios.csv --currency USD --fx EURUSD=1.17",
    f"var {DESK} --history history.csv --confidence 0.95 --currency USD --fx EURUSD=1.17",
    f"explain {DESK} --to tuesday/usd.toml --to tuesday/eur.toml",
    "scenarios structured.csv --market marked.toml --scenarios market_scenarios.csv",
    "bonds callables.csv --market marked.toml",
]
PICKLED = ["market.toml", "eur_market.toml", "marked.toml structured.csv", "marked.toml callables.csv"]


def arguments(function):
    """Each argument's name, kind and default. None where Python shows no signature."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    described = (
        f"{one.name} {one.kind.name}" + ("" if one.default is one.empty else f" = {one.default!r}")
        for one in parameters
    )
    return [re.sub(r" at 0x\w+", "", one) for one in described]


def members(kind):
    """The public methods and properties that ratesfw gives a class, with the methods' arguments."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("ratesfw")]
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    found = {name: getattr(kind, name) for name in sorted(names)}
    return {name: arguments(member) if inspect.isroutine(member) else None for name, member in found.items()}


def interface():
    public = {name: getattr(rf, name) for name in rf.__all__ if name != "__version__"}
    classes = {name: value for name, value in public.items() if isinstance(value, type)}
    return {
        "arguments": {name: arguments(value) for name, value in public.items()},
        "members": {name: members(kind) for name, kind in classes.items()},
        "bases": {
            name: [other for other, base in classes.items() if base in kind.__mro__[1:]]
            for name, kind in classes.items()
        },
        "attributes": attributes(),
        "flags": {name: [flag(one) for one in command.params] for name, command in main.commands.items()},
    }


def attributes():
    """The terms that each product shows."""
    ql.Settings.instance().evaluationDate = ql.Date(19, 3, 2024)
    products = [getattr(product, "instrument", product) for product in World().products().values()]
    ql.IndexManager.instance().clearHistories()
    return {type(one).__name__: sorted(name for name in vars(one) if not name.startswith("_")) for one in products}


def flag(parameter):
    choices = sorted(parameter.type.choices) if isinstance(parameter.type, click.Choice) else []
    return {"names": sorted(parameter.opts), "required": parameter.required, "choices": choices}


def files_of(folder, book):
    """The market file, the trade file and the file of pickled claims."""
    market, _, trades = book.partition(" ")
    pickled = (folder / (trades or market)).with_suffix(".pickle.gz")
    return folder / market, folder / (trades or USUAL_BOOKS.get(market, "trades.csv")), pickled


def book_values(folder, book):
    market_file, trade_file, _ = files_of(folder, book)
    with rf.Market.from_file(market_file) as market:
        return rf.read_trades(trade_file, market).portfolio().npvs().to_dict()


def command_output(folder, command):
    """A command's numbers, each under its row's labels and its column's name."""
    words = [str(folder / word) if (folder / word).is_file() else word for word in command.split()]
    result = CliRunner().invoke(main, [*words, "--format", "json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    labels = ["id", "measure", "to", "scenario", "curve", "instrument", "term", "quote"]
    numbers = {}
    for row in json.loads(result.stdout):
        label = " ".join(row[name] for name in labels if isinstance(row.get(name), str))
        numbers |= {f"{label}: {name}": value for name, value in row.items() if isinstance(value, float)}
    return numbers


def market_indexes(market):
    swap_indexes = (market.swap_index(name, tenor) for name in market.indexes for tenor in ("2Y", "10Y"))
    return [*market.indexes.values(), *swap_indexes]


def pickled_values(folder, book):
    market_file, _, pickle_file = files_of(folder, book)
    data = gzip.decompress(pickle_file.read_bytes())
    with rf.Market.from_file(market_file) as market:
        trades = {name: rf.Trade(owed) for name, owed in rf.unpickle(data, market_indexes(market)).items()}
        return rf.Portfolio(trades, market.engine()).npvs().to_dict()


def claims_to_pickle(folder, book):
    """The example book's claims, and those of the kinds that it lacks."""
    market_file, trade_file, _ = files_of(folder, book)
    with rf.Market.from_file(market_file) as market:
        trades = dict(rf.read_trades(trade_file, market))
        if trade_file.name == "structured.csv":
            rates = rf.OvernightRates(market.index("SOFR"), ["2026-03-17"], ["2027-03-17"])
            trades["function of a path"] = rf.Trade(rf.PathDependent([rates], np.square, ["2027-03-17"]))
        if "Euribor6M" in market.indexes:
            bond = rf.BondPrices(rf.Payments(["2028-09-15", "2029-09-17"], [3.0, 103.0]), "2027-09-15")
            trades["function of a bond"] = rf.Trade(rf.Contingent(bond, rf.Function(np.sqrt), "2027-09-15"))
            trades["rolled"] = rf.CompoundedNote(market.index("Euribor6M"), "2026-03-17", "2028-03-17", floor=0.02)
        return pickle.dumps({name: trade.owed for name, trade in trades.items()})


def printed_numbers(program, files):
    """Run a page's program among the example files, and return the numbers that it prints, by line."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(files, folder, dirs_exist_ok=True)
        runner = (Path(__file__).parent / "run_program.py").read_text(encoding="utf-8")
        # As in an interpreter, __main__ has no file, so that a Dask worker does not run the page again as it starts.
        done = subprocess.run(
            [sys.executable, "-X", "utf8", "-c", runner, str(program.resolve())],
            cwd=folder,
            capture_output=True,
            encoding="utf-8",
        )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def record(folder):
    files, manual = folder / "files", folder / "manual"
    shutil.copytree(EXAMPLE, files)
    manual.mkdir()
    with rf.Market.from_file(files / "calibrated.toml") as market:
        market.save_model(files / "saved_fit.toml")
    curves = (files / "calibrated.toml").read_text().partition("[model]")[0].partition("\n")[2]
    (files / "saved_market.toml").write_text(curves + '[model]\nfile = "saved_fit.toml"\n')
    for name in PICKLED:
        files_of(files, name)[2].write_bytes(gzip.compress(claims_to_pickle(files, name), mtime=0))
    texts = {page.stem.lower(): page.read_text(encoding="utf-8") for page in PAGES}
    for name, text in texts.items():
        if program := "\n".join(line for line in script(text).splitlines() if line):
            (manual / f"{name}.txt").write_text(program + "\n", encoding="utf-8")
    values = {
        "books": {name: book_values(files, name) for name in BOOKS},
        "pickles": {name: pickled_values(files, name) for name in PICKLED},
        "commands": {command: command_output(files, command) for command in COMMANDS},
        "programs": {path.stem: printed_numbers(path, files) for path in sorted(manual.iterdir())},
        "command lines": sorted({shlex.join(line[1:]) for text in texts.values() for line in commands(text)}),
    }
    for name, content in (("interface", interface()), ("values", values)):
        lists_on_one_line = re.sub(
            r"\[\n[^\[\]{}]*\]", lambda found: " ".join(found[0].split()), json.dumps(content, indent=1)
        )
        (folder / f"{name}.json").write_text(lists_on_one_line + "\n", encoding="utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
