"""Checks the protocols of tests/models/ with spin, over all their interleavings."""

import subprocess
from pathlib import Path

import pytest

from harness import MAX_WAIT

MODEL = Path(__file__).parent.parent / "models/direct_read.pml"
PRECAUTIONS = ["WRITER_FENCE", "READER_FENCE", "RELEASE", "CHANGE_AT_FREE", "CHANGE_AT_AMEND",
               "CHANGE_AT_GROWTH", "CHANGE_AT_OPENING"]

pytestmark = pytest.mark.unsanitized


def verdict(folder, *definitions):
    return subprocess.run(["spin", *definitions, "-run", "-O0", "-DSAFETY", "-m100000", MODEL],
                          cwd=folder, text=True, capture_output=True, timeout=MAX_WAIT).stdout


def test_a_direct_read_is_linearizable(tmp_path):
    output = verdict(tmp_path)
    assert "errors: 0" in output and "too small" not in output and "not completed" not in output


@pytest.mark.parametrize("precaution", PRECAUTIONS)
def test_a_direct_read_needs_each_precaution(tmp_path, precaution):
    assert "assertion violated" in verdict(tmp_path, f"-DWITHOUT_{precaution}")
