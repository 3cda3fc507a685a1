import tomllib

import pandas as pd
import pytest

from tests.support import EXAMPLE

TABLES = "quotes", "fixings", "caps", "swaptions", "smiles", "futures_options"


@pytest.fixture
def as_data():
    """A market file's mapping, with a DataFrame in the place of each table that it names."""

    def load(path):
        path = EXAMPLE / path
        data = tomllib.loads(path.read_text())
        for section in (*data["curves"].values(), *data.get("volatilities", {}).values()):
            section |= {key: pd.read_csv(path.parent / section[key]) for key in TABLES if key in section}
            for entry in section.get("swap_fixings", {}).values():
                entry["data"] = pd.read_csv(path.parent / entry.pop("file"))
        return data

    return load
