"""The `ratesfw` command, and its example. Results go to standard output, and messages to standard error."""

from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

import click

from ratesfw.cli import book_commands, market_commands
from ratesfw.cli.session import reporting, say
from ratesfw.files.reports import write_bytes
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.version import __version__


@click.group(
    commands=[*book_commands.COMMANDS, *market_commands.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="ratesfw")
def main() -> None:
    """Price and risk interest-rate trades.

    \b
    To try it:
      ratesfw example demo
      ratesfw price demo/trades.csv --market demo/marked.toml
    """


@main.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default="ratesfw-example")
@reporting
def example(folder: Path) -> None:
    """Write illustrative markets, books and scenarios into FOLDER."""
    files = dict(_contents(resources.files("ratesfw").joinpath("example"), folder))
    for path, content in files.items():
        if path.exists() and (not path.is_file() or path.read_bytes() != content):
            raise InputError(f"{path} exists, and would be overwritten; name another folder")
    for own in sorted({path.parent for path in files}):
        try:
            own.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{own} cannot be made: {error.strerror}") from None
    for path, content in files.items():
        write_bytes(path, content)
    markets = " ".join(f"--market {folder / 'monday' / name}" for name in ("usd.toml", "eur.toml"))
    say(f"ratesfw price {folder / 'desk.csv'} {markets}", "next")


def _contents(source: Traversable, folder: Path) -> Iterator[tuple[Path, bytes]]:
    for entry in source.iterdir():
        if entry.is_dir():
            yield from _contents(entry, folder / entry.name)
        else:
            yield folder / entry.name, entry.read_bytes()
