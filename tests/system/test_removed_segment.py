"""Another program removes a segment that is in use, as systemd-logind does at a logout."""

import os
import shutil
import signal
from pathlib import Path

import pytest

from backends import keys_of, read_all, store_all
from harness import MAX_WAIT, free_port, is_running, seeded_random, stopped, wait_until
from nbd_client import Nbd
from rings import SHORT_LEASE, contents, fill
from volumes import NO_FLUSH, MIB

DATA = seeded_random(1).randbytes(3 * MIB)
REMADE = "the segment was made anew"


def remove(folder, *files):
    """With no files, as logind does: it unlinks each entry, and then removes the folder."""
    for file in files:
        (folder / file).unlink()
    while not files and folder.exists():  # A peer may add or remove a file meanwhile.
        shutil.rmtree(folder, ignore_errors=True)


def remove_and_wait(server, *files, killing=()):
    """`skerry` is paused during the removal, so that it never sees a partial one."""
    peers, renewals = server.peers(), server.log().count(REMADE)
    with stopped(server.process.pid):
        remove(server.folder, *files)
        for port in killing:
            os.kill(peers[port], signal.SIGKILL)
            wait_until(lambda: not is_running(peers[port]))
    wait_until(lambda: server.log().count(REMADE) > renewals or server.process.poll() is not None)


def dirty(served, port="cached"):
    with served.connect() as client:
        client.write(0, DATA)
    assert served.report(port)["dirty_bytes"] == len(DATA)
    return served


def stored(served):
    return b"".join(served.stored(offset, MIB) for offset in range(0, len(DATA), MIB))


@pytest.mark.parametrize("files, killing", [
    ((), ()), ((), ["cached"]), ((), ["filed"]), (["control"], ()), (["doorbell-0"], ()),
    (["cached.buckets"], ["cached"]), (["store"], ["cached", "filed"])])
def test_dirty_data_reaches_the_store_and_the_server_goes_on(disk, files, killing):
    served = dirty(disk(*NO_FLUSH, "-t", 2, "--object-memory", 8))
    remove_and_wait(served.server, *files, killing=killing)
    assert stored(served) == DATA
    assert "RemoveIPC=no" in served.server.log()
    served.kill("cached")
    with served.connect() as client:
        assert client.read(0, len(DATA)) == DATA


def test_a_stop_just_after_the_removal_flushes_dirty_data(disk):
    served = dirty(disk(*NO_FLUSH))
    with stopped(served.server.process.pid):
        remove(served.server.folder)
        served.server.process.terminate()
    served.server.stop()
    assert stored(served) == DATA and not served.server.folder.exists()


def test_what_a_failing_store_does_not_take_is_written_out_when_it_works_again(disk):
    served = dirty(disk(*NO_FLUSH))
    with served.failing():  # Only this filed.
        remove_and_wait(served.server)
    assert stored(served) == DATA


def test_if_the_server_cannot_restart_it_says_why_and_keeps_the_dirty_data(disk):
    served = dirty(disk(*NO_FLUSH))
    ledger = served.folder / "skerry-store"
    ledger.rename(away := served.folder / "away")
    remove_and_wait(served.server, killing=["cached"])
    assert served.server.process.wait(MAX_WAIT) == 1
    assert "was removed, and the server cannot restart" in served.server.log()
    away.rename(ledger)
    assert stored(disk()) == DATA


def test_the_dirty_data_of_a_cache_that_was_started_by_hand(disk, join):
    served = disk("--no-cache")
    cache = join(served.name, "cached", "late", *NO_FLUSH)
    served.xseg("plug", "late", "--after", "nbd")
    remove_and_wait(dirty(served, "late").server)
    assert stored(served) == DATA and cache.process.wait(MAX_WAIT) == 0


@pytest.mark.parametrize("files", [(), ["cached.buckets"], ["transport"]])
def test_a_pipeline_that_was_built_by_hand_flushes_and_exits(programs, name, join, tmp_path, files):
    programs.xseg("create", name)
    port = free_port()
    peers = [join(name, "filed", "filed", "--backing", tmp_path / "store"),
             join(name, "cached", "cached", "--next", "filed", *NO_FLUSH),
             join(name, "nbd", "nbd", "--next", "cached", "--volume", "disk0:16M",
                  "--listen", f"127.0.0.1:{port}")]
    with Nbd(port) as client:
        client.write(0, DATA)
    assert programs.report(name)["cached"]["dirty_bytes"] == len(DATA)
    remove(Path(f"/dev/shm/skerry-{name}"), *files)
    for peer in peers:
        assert peer.process.wait(MAX_WAIT) == 1 and "RemoveIPC=no" in peer.log()
    assert (tmp_path / "store/objects/disk0.00000000").read_bytes() == DATA


@pytest.mark.parametrize("flags, kept", [((), None), (["--warm"], b"v"), (["-e", "items"], b"v")])
def test_items_are_kept_as_by_a_restart(start, name, tmp_path, flags, kept):
    server = start("--name", name, "-m", 8, "-t", 1, *flags, cwd=tmp_path)
    for killing in (), ["cached"]:
        store_all(server, [b"k"], b"v")
        remove_and_wait(server, killing=killing)
        with server.connect() as client:
            assert client.get(b"k") == kept


def test_files_that_peers_remove_and_replace_cause_no_restart(start, join):
    server = start("-m", 8, "-t", 1, "--lua")
    guest, peers = join(server.name, "cached", "guest", "-m", 8), server.peers()
    for _ in range(2):  # Each makes skerry look at the folder.
        server.programs.xseg("restart", server.name, "scriptd")
    guest.stop()
    wait_until(lambda: not (server.folder / "guest.items").exists())
    server.programs.xseg("restart", server.name, "scriptd")
    assert server.peers()["frontend"] == peers["frontend"] and "removed" not in server.log()


def test_a_proxy_still_knows_what_a_server_has_missed(backends, proxied):
    hung, _ = servers = backends(2)
    proxy = proxied(servers, "--replicas", 2, "--backend-timeout", 2)
    store_all(proxy, keys := keys_of(20), b"old")
    with stopped(hung.process.pid):
        store_all(proxy, keys[:1], b"new")
        proxy.wait_until_out(hung)
        store_all(proxy, keys, b"new")
        remove_and_wait(proxy)
    proxy.wait_until_all_are_up()
    assert read_all(proxy, keys) == dict.fromkeys(keys, b"new")


@pytest.mark.unsanitized
def test_a_node_of_a_ring_joins_again_and_no_item_is_lost(new_ring):
    ring = new_ring("-m", 16, lease=SHORT_LEASE)
    first, second = ring.grow(2)
    items = fill(first, 200)
    remove_and_wait(second)
    wait_until(lambda: ring.has_settled_with(second))
    ring.wait_for_health(2)
    assert contents(second, items) == items


def test_the_spare_file_is_made_again_with_no_restart(start):
    server = start()
    with server.connect() as client:
        client.set(b"k", b"v")
        remove(server.folder, "spare")
        wait_until((server.folder / "spare").exists)
        assert client.get(b"k") == b"v" and REMADE not in server.log()


def test_a_rings_own_secret_is_put_back(new_ring, password_file, tmp_path):
    node = new_ring("-m", 16, "-Y", password_file, lease=SHORT_LEASE).add()
    secret = (path := tmp_path / "ring.json.secret").read_text()
    path.unlink()
    remove_and_wait(node)
    assert path.read_text() == secret
