"""Ring lists that an earlier release stored still open, and are written with the same bytes."""

import json
import tarfile
from pathlib import Path

import pytest


def released_list(name):
    """A file store's text. Together, the lists of the archive use every field of format 1."""
    with tarfile.open(Path(__file__).parent / "data" / "ring-lists-format-1.tar.gz") as archive:
        return archive.extractfile(f"{name}.json").read().decode()


@pytest.mark.parametrize("name", ["leave", "split", "loss"])
def test_a_released_list_is_read_and_written_unchanged(programs, tmp_path, name):
    (path := tmp_path / "ring.json").write_text(text := released_list(name), encoding="utf-8")
    result = programs.run("skerry", "ring", "list", "--ring", f"file:{path}")
    assert result.returncode == 0, result.stderr
    assert json.loads(text)["format"] == 1 and result.stdout == text + "\n"
