"""Ring lists that an earlier release stored still open, and keep their members and rules."""

import json
import tarfile
from pathlib import Path

import pytest

from harness import free_port
from rings import SHORT_LEASE, contents, fill


def released_list(name):
    """A file store's text. Together, the lists of the archive use every field of format 1."""
    with tarfile.open(Path(__file__).parent / "data" / "ring-lists-format-1.tar.gz") as archive:
        return archive.extractfile(f"{name}.json").read().decode()


@pytest.mark.parametrize("name", ["leave", "split", "loss"])
def test_a_released_list_is_migrated(programs, tmp_path, name):
    (path := tmp_path / "ring.json").write_text(text := released_list(name), encoding="utf-8")
    result = programs.run("skerry", "ring", "list", "--ring", f"file:{path}")
    assert result.returncode == 0, result.stderr
    old, new = json.loads(text), json.loads(result.stdout)
    assert (old.pop("format"), new["format"]) == (1, 2) and path.read_text("utf-8") == text
    dropped = {"move", "guarded", "backed_from", "losses"}

    def is_kept(before, after):
        if isinstance(before, dict):
            return all(is_kept(before[key], after[key]) for key in before.keys() - dropped)
        if isinstance(before, list):
            return len(before) == len(after) and all(map(is_kept, before, after))
        return before == after

    assert is_kept(old, new)
    masters = {int(cell[0].ljust(16, "0"), 16): cell[1][0] for cell in new["cells"]}
    for index, member in enumerate(old["members"]):
        assert masters[(int(member["last"], 16) + 1) % 2**64] == (index + 1) % len(old["members"])

    refusal = programs.run("skerry", "ring", "set", "--copies", 3, "--ring", f"file:{path}")
    assert "of an older release" in refusal.stderr and path.read_text("utf-8") == text


@pytest.mark.unsanitized
def test_nodes_take_their_places_in_a_released_list(new_ring, tmp_path):
    stored = json.loads(released_list("leave"))
    ports = [(free_port(), free_port()) for _ in stored["members"]]
    for member, (_, ring_port) in zip(stored["members"], ports):
        member["address"] = f"127.0.0.1:{ring_port}"
    stored.update(lease_ms=SHORT_LEASE * 1000, max_item_size=1 << 20, spares=[], instances=[])
    (tmp_path / "ring.json").write_text(json.dumps(stored))
    ring = new_ring(lease=SHORT_LEASE)
    nodes = [ring.start(ports=each) for each in ports]
    status = ring.wait_for_health(len(nodes))
    assert [node["id"] for node in status["nodes"]] == [each["id"] for each in stored["members"]]
    assert status["imbalance"] <= 1.1 and contents(nodes[1], items := fill(nodes[0], 100)) == items
