"""The content of a file, whether it is named by its path or is open already."""

import os
from contextlib import nullcontext
from typing import Any

from ratesfw.files.tables.cells import refusal


def read_file(source: Any, name: str, most: int) -> tuple[str, bytes | str]:
    """The file's own name, or else `name`; and its content, up to one more than the `most`. An open file stays open."""
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(own := source if is_path else getattr(source, "name", None), str | os.PathLike):
        name = os.fspath(own)
    try:
        with open(source, "rb") if is_path else nullcontext(source) as file:
            return name, file.read(most + 1)
    except FileNotFoundError:
        raise refusal(name, "there is no such file") from None
    except UnicodeDecodeError as error:
        raise refusal(name, f"the file is not {error.encoding} text; open it as bytes, or give its path") from None
    except (OSError, ValueError) as error:
        raise refusal(name, f"the file cannot be read: {getattr(error, 'strerror', None) or error}") from error
