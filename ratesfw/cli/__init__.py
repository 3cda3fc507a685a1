"""The `ratesfw` command.

Each subcommand opens a `Desk` or a `Market`, and writes one table. Only this package prints.
"""

from ratesfw.cli.commands import main

__all__ = ["main"]
