import csv
import io
import json
import os
import random
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

from ratesfw.files.reports import render, write, write_bytes
from ratesfw.files.tables import read_table
from ratesfw.foundation.errors import FileError, InputError


@pytest.fixture
def frame():
    return pd.DataFrame(
        {
            "id": ["=1+1", "a\x1b[0m\r"],
            "date": pd.to_datetime(["2024-03-19", None]),
            "npv": [-1234567.891, -0.001],
            "forward": [0.1 + 0.2, None],
        },
        index=[7, 8],
    )


def test_table(frame):
    assert render(frame, "table").splitlines() == [
        "id          date                  npv   forward",
        "----------  ----------  -------------  --------",
        "=1+1        2024-03-19  -1,234,567.89  0.300000",
        "a\\x1b[0m\\r                       0.00",
    ]


def test_cents_do_not_hide_a_small_value():
    assert "0.001234" in render(pd.DataFrame({"npv": [0.001234]}), "table")


def test_csv(frame):
    assert list(csv.reader(io.StringIO(render(frame, "csv"), newline="")))[1:] == [
        ["'=1+1", "2024-03-19", "-1234567.891", "0.30000000000000004"],
        ["a\x1b[0m\r", "", "-0.001", ""],
    ]


def test_json(frame):
    first, second = json.loads(render(frame.assign(risk=float("inf")), "json"))
    assert first == {"id": "=1+1", "date": "2024-03-19", "npv": -1234567.891, "forward": 0.1 + 0.2, "risk": None}
    assert second["date"] is second["forward"] is None
    assert json.loads(render(frame[:0], "json")) == []


def test_xlsx(frame, tmp_path):
    write(frame, tmp_path / "out.XLSX")
    name, day, npv, _ = openpyxl.load_workbook(io.BytesIO((tmp_path / "out.XLSX").read_bytes())).active[2]
    assert (name.value, name.data_type, day.value, npv.value) == ("=1+1", "s", datetime(2024, 3, 19), -1234567.891)


@pytest.mark.parametrize(("name", "tolerance"), [("out.csv", 0), ("out.xlsx", 1e-15)])
def test_what_is_written_reads_back(tmp_path, name, tolerance):
    rng = random.Random(1)
    days = [date.fromordinal(rng.randrange(730000, 750000)) for _ in range(200)]
    values = [rng.gauss(0, 1) * 10 ** rng.randrange(-12, 12) for _ in days]
    write(pd.DataFrame({"date": days, "npv": values}), tmp_path / name)
    rows = read_table(tmp_path / name, {"date": [], "npv": []}, []).rows
    assert [row.date("date") for row in rows] == days
    assert [row.number("npv") for row in rows] == pytest.approx(values, rel=tolerance, abs=0)


def test_bad_formats_and_paths(frame, tmp_path):
    with pytest.raises(InputError, match="did you mean 'json'"):
        write(frame, tmp_path / "out", "jsn")
    for path in (tmp_path, tmp_path / "absent" / "out.csv"):
        with pytest.raises(FileError, match="cannot be written"):
            write(frame, path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_bytes(tmp_path / "out", b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(FileError, match="No space"):
        write_bytes(tmp_path / "out", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_link_and_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write_bytes(link, b"new")
    assert link.is_symlink() and target.read_bytes() == b"new" and target.stat().st_mode & 0o777 == 0o600
