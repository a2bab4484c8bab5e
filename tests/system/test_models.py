"""Checks the protocols of tests/models/ with spin, over all their interleavings."""

import re
import subprocess
from pathlib import Path

import pytest

from harness import MAX_WAIT

MODELS = {path.stem: path for path in sorted(Path(__file__).parents[1].glob("models/*.pml"))}
PRECAUTIONS = sorted({(name, precaution) for name, path in MODELS.items()
                      for precaution in re.findall(r"def (WITHOUT_\w+)", path.read_text())})

pytestmark = pytest.mark.unsanitized


def verdict(folder, model, *definitions):
    command = ["spin", *definitions, "-run", "-O0", "-DSAFETY", "-m100000", MODELS[model]]
    return subprocess.run(command, cwd=folder, text=True, capture_output=True,
                          timeout=MAX_WAIT).stdout


@pytest.mark.parametrize("model", MODELS)
def test_a_protocol_is_safe(tmp_path, model):
    output = verdict(tmp_path, model)
    assert "errors: 0" in output and "too small" not in output and "not completed" not in output


@pytest.mark.parametrize("model, precaution", PRECAUTIONS)
def test_a_protocol_needs_each_precaution(tmp_path, model, precaution):
    assert "assertion violated" in verdict(tmp_path, model, f"-D{precaution}")
