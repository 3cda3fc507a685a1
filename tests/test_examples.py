"""Every example runs as a user would run it. Each asserts its own result."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from ratesfw.foundation import older_quantlib

FOLDER = Path(__file__).parents[1] / "examples"
EXAMPLES = sorted(set(FOLDER.glob("*.py")) - {FOLDER / "cir_model.py"})  # a plugin, which tests/models runs


def test_the_examples_are_found():
    assert EXAMPLES


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_example(example, tmp_path):
    if example.stem == "idi_option" and not older_quantlib.has("1.40"):
        pytest.skip("needs QuantLib 1.40")
    environment = os.environ | {"PYTHONUTF8": "1", "PYTHONOPTIMIZE": ""}  # optimising would drop the assertions
    command = [sys.executable, "-W", "error::RuntimeWarning", str(example)]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8", timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.strip()
    if "savefig" in example.read_text(encoding="utf-8"):
        assert list(tmp_path.glob("*.png"))
