"""Dirty data: nothing loses it, and nothing goes around it."""

import errno
import json
import shutil
import signal

import pytest

import nbd_client as wire
from harness import MAX_WAIT, stopped, wait_until
from volumes import NO_FLUSH, MIB

DATA = b"not on the disk yet".ljust(4096, b".")
FAR = 3 * MIB // 4  # Where a failing store cannot write.


def make_dirty(served, port="cached"):
    with served.connect() as client:
        client.write(FAR, DATA)
    assert served.report(port)["dirty_bytes"] == 4096
    assert served.stored(FAR, 4096) == bytes(4096)
    return served


def read_back(served):
    with served.connect() as client:
        return client.read(FAR, 4096)


def test_dirty_data_survives_a_kill_of_cached_and_lost_items(disk):
    served = make_dirty(disk(*NO_FLUSH, "-m", 4, "-I", "64k", "--backing-size", "2m"))
    with served.server.connect() as client:
        for number in range(100):
            assert client.set(b"disk0.%08x" % number, b"x" * 60000) == b"STORED"
        assert client.ask(b"flush_all\r\n") == b"OK"
    with stopped(served.report("filed")["pid"]):
        served.kill("cached")
        assert served.report("cached")["dirty_bytes"] == 4096
        assert read_back(served) == DATA
    wait_until(lambda: served.stored(FAR, 4096) == DATA)  # Its age is unknown, so it is due.


def flush(served):
    with served.connect() as client:
        assert client.ask(wire.FLUSH) == 0


def switch_policy(served):
    assert "writeback" in served.xseg("ask", "cached", "write-policy")
    served.xseg("ask", "cached", "write-policy", "writethrough")
    wait_until(lambda: served.report("cached")["dirty_bytes"] == 0)


@pytest.mark.parametrize("act", [flush, switch_policy, lambda served: served.server.stop(),
                                 lambda served: served.xseg("unplug", "cached")])
def test_what_flushes_dirty_data(disk, act):
    served = make_dirty(disk(*NO_FLUSH))
    act(served)
    assert served.stored(FAR, 4096) == DATA


def test_a_forced_write_is_in_the_store_before_its_reply(disk):
    served = disk(*NO_FLUSH)
    with served.connect() as client:
        client.write(FAR, DATA, wire.FUA)
    assert served.stored(FAR, 4096) == DATA


@pytest.mark.parametrize("age, share", [(1, 100), (1800, 10)])
def test_dirty_data_is_flushed_by_age_and_by_share(disk, age, share):
    served = disk("--write-policy", "writeback", "--object-memory", 1, "--dirty-age", age,
                  "--dirty-share", share, "-t", 1)
    with served.connect() as client:
        client.write(0, DATA * 64)
    wait_until(lambda: served.stored(0, 4096) == DATA)


def test_a_failing_store_is_shown_and_tried_again(disk):
    served = make_dirty(disk(*NO_FLUSH))
    with served.failing(), served.connect() as client:
        assert client.ask(wire.FLUSH) == errno.ENOSPC
        assert client.ask(wire.WRITE, FAR + 4096, data=DATA, flags=wire.FUA) == errno.ENOSPC
        assert served.report("cached")["fault"] == "no space"
        assert "fault: no space" in served.xseg("report")
        refusal = served.programs.xseg_refusal("unplug", served.name, "cached")
        assert "dirty data" in refusal and "no space" in refusal
        assert served.report("nbd")["next"] == "cached"
        assert client.read(FAR, 4096) == DATA
    wait_until(lambda: served.report("cached")["fault"] is None)
    assert served.stored(FAR, 4096) == DATA


def test_a_full_store_takes_writes_again_after_a_trim(disk):
    served = disk(*NO_FLUSH, "--backing-size", "3m")
    with served.connect() as client:
        client.write(0, DATA * 512, wire.FUA)
        client.write(8 * MIB, DATA * 512)
        assert client.ask(wire.FLUSH) == errno.ENOSPC
        assert client.ask(wire.TRIM, 0, 2 * MIB) == 0
        assert client.ask(wire.FLUSH) == 0
    assert served.stored(9 * MIB, MIB) == DATA * 256


def test_a_failed_load_is_an_error_and_never_zeros(disk):
    served = disk()
    (served.folder / "objects/disk0.00000001").mkdir()
    with served.connect() as client:
        assert client.ask(wire.READ, MIB - 1, 2) == errno.EIO
        assert client.read(0, 2) == bytes(2)
    assert served.report("filed")["fault"] == "store error"


@pytest.mark.parametrize("flags", [(), ("--no-cache",), ("--bucket-size", "64k", "-t", 3)])
def test_the_next_start_flushes_dirty_data_with_any_flags(disk, flags):
    make_dirty(disk(*NO_FLUSH)).crash()
    served = disk(*flags)
    assert served.stored(FAR, 4096) == read_back(served) == DATA
    assert "flush" not in served.programs.report(served.name)


def test_a_stop_that_cannot_flush_warns_and_keeps_the_data(disk):
    served = make_dirty(disk(*NO_FLUSH))
    with served.failing():
        served.server.process.terminate()
        assert served.server.process.wait(MAX_WAIT) == 1
    assert "dirty data stays in the segment" in served.server.log()
    assert read_back(disk()) == DATA


def test_nothing_discards_dirty_data_without_force(disk, programs, name, refusal, tmp_path):
    make_dirty(disk(*NO_FLUSH)).crash()
    for flags in (), ("--warm",), ("--warm=try",), ("--backing", tmp_path / "other"):
        assert "holds dirty data" in refusal(*flags)
    assert "holds dirty data" in refusal("--backing", tmp_path / "store", "--name", f"{name}-2")
    assert "--force" in programs.xseg_refusal("destroy", name)
    assert not (tmp_path / "other").exists()
    shutil.copytree(tmp_path / "store", tmp_path / "copy")
    assert "holds dirty data" in refusal("--backing", tmp_path / "copy")
    listed = {each["name"]: each for each in programs.xseg_json("list")["segments"]}
    assert listed[name]["dirty"]
    served = disk(*NO_FLUSH)
    assert read_back(served) == DATA

    with served.connect() as client:
        client.write(FAR, DATA.upper())
    served.crash()
    programs.xseg("destroy", "--force", name)
    assert read_back(disk()) == DATA


def test_dirty_data_follows_a_store_that_was_moved(disk, start, name, tmp_path):
    served = make_dirty(disk(*NO_FLUSH))
    served.crash()
    served.folder = served.folder.rename(tmp_path / "moved")
    start("--name", name, "--backing", served.folder)
    assert served.stored(FAR, 4096) == DATA


def test_a_cache_restarted_with_no_pool_hides_no_dirty_data_and_leaves_no_stale_buckets(disk, join):
    served = disk("--no-cache")
    cache = join(served.name, "cached", "late", *NO_FLUSH)
    served.xseg("plug", "late", "--before", "filed")
    make_dirty(served, "late")
    cache.kill()
    for mib, words in (0, "holds dirty data"), (8, "--object-memory 64"):
        result = served.programs.run("skerry-cached", "--segment", served.name, "--port", "late",
                                     "--object-memory", mib)
        assert result.returncode == 1 and words in result.stderr
    for mib, before, data in [(64, DATA, DATA.title()), (0, DATA.title(), DATA.upper()),
                              (64, DATA.upper(), DATA)]:
        cache = join(served.name, "cached", "late", "--object-memory", mib)
        with served.connect() as client:
            assert client.read(FAR, 4096) == before
            client.write(FAR, data, wire.FUA)
            assert client.ask(wire.FLUSH) == 0 and client.read(FAR, 4096) == data
        cache.kill()


def test_no_route_lets_two_of_a_kind_see_different_data(disk, join, tmp_path):
    served = make_dirty(disk(*NO_FLUSH))
    flags = ("--volume", "disk0:16M", "--object-size", "1m", "--listen", tmp_path / "nbd")
    around = served.programs.run("skerry-nbd", "--segment", served.name, "--port", "second",
                                 "--next", "filed", *flags)
    assert around.returncode == 1 and "different data" in around.stderr
    join(served.name, "nbd", "second", "--next", "cached", *flags)
    assert "different data" in served.programs.xseg_refusal(
        "set-next", served.name, "second", "filed")
    served.xseg("unplug", "cached")
    assert "different data" in served.programs.xseg_refusal(
        "plug", served.name, "cached", "--after", "nbd")
    bench = served.programs.run("xseg-bench", "--segment", served.name, "--target", "cached",
                                "--count", 1)
    assert bench.returncode == 1 and "is not plugged in" in bench.stderr


def test_a_store_in_use_is_refused(disk, refusal, name, tmp_path):
    disk()
    assert "is in use" in refusal("--backing", tmp_path / "store", "--name", f"{name}-2")


def test_a_cache_that_is_plugged_in_later_is_never_bypassed_while_dirty(disk, join):
    served = disk("--no-cache")
    cache = join(served.name, "cached", "late", *NO_FLUSH)
    served.xseg("plug", "late", "--before", "filed")
    make_dirty(served, "late")
    cache.kill()
    with served.connect() as client:
        client.send(wire.READ, FAR, 4096)
        for change in ("unplug", served.name, "late"), ("set-next", served.name, "nbd", "filed"):
            assert "dirty data" in served.programs.xseg_refusal(*change)
        served.programs.run("xseg", "recover", served.name)
        assert served.report("nbd")["next"] == "late"
        cache = join(served.name, "cached", "late", *NO_FLUSH)
        assert client.error() == 0 and client.replies.read(4096) == DATA
    cache.stop()
    assert served.report("nbd")["next"] == "filed" and served.stored(FAR, 4096) == DATA


def test_a_restarted_peer_cannot_bypass_dirty_data(programs, name, join, tmp_path):
    programs.xseg("create", name)
    join(name, "filed", "filed", "--backing", tmp_path / "store")
    join(name, "cached", "cached", "--next", "filed", *NO_FLUSH)
    flags = ("--volume", "v:1M", "--listen", tmp_path / "nbd")
    nbd = join(name, "nbd", "nbd", "--next", "cached", *flags)
    with wire.Nbd(tmp_path / "nbd") as client:
        client.write(FAR, DATA)
    nbd.kill()
    around = programs.run("skerry-nbd", "--segment", name, "--next", "filed", *flags)
    assert around.returncode == 1 and "holds dirty data" in around.stderr
    join(name, "nbd", "nbd", "--next", "cached", *flags)
    with wire.Nbd(tmp_path / "nbd") as client:
        assert client.read(FAR, 4096) == DATA


def test_a_stop_of_the_server_first_cleans_a_cache_that_was_started_by_hand(disk, join):
    served = disk("--no-cache")
    cache = join(served.name, "cached", "late", *NO_FLUSH)
    served.xseg("plug", "late", "--after", "nbd")
    make_dirty(served, "late").server.stop(signal.SIGINT)
    assert served.stored(FAR, 4096) == DATA
    assert cache.process.wait(MAX_WAIT) == 0


def test_an_unplugged_cache_comes_back_empty(disk):
    served = disk()
    with served.connect() as client, served.server.connect() as items:
        client.write(0, DATA)
        assert items.set(b"k", b"old") == b"STORED"
        served.xseg("unplug", "cached")
        client.write(0, DATA.upper())
        assert items.set(b"k", b"new") == b"STORED"
        served.xseg("plug", "cached", "--before", "filed")
        assert (client.read(0, 4096), items.get(b"k")) == (DATA.upper(), b"new")


@pytest.mark.threaded
def test_xseg_bench_writes_objects_and_notices_a_wrong_block(disk):
    served = disk("--write-policy", "writeback", "--object-memory", 1, "-t", 2)

    def bench(*flags):
        result = served.programs.run(
            "xseg-bench", "--segment", served.name, "--json", "--verify", "--object-size", "64k",
            "--block-size", 3000, "--total-size", "2m", "--iodepth", 8, "--threads", 2, *flags)
        figures = json.loads(result.stdout)
        assert (result.returncode == 0) == (figures["errors"] == 0), result.stderr
        return figures

    assert bench("--op", "read", "--no-fill", "--count", 10)["misses"] == 10
    mixed = bench("--op", "read:5,write:5,flush:1", "--pattern", "random", "--count", 2000)
    assert mixed["errors"] == 0
    assert bench("--op", "write", "--fua", "--pattern", "seq", "--count", 50)["errors"] == 0
    served.xseg("unplug", "cached")
    whole = ("--target", "filed", "--op", "read", "--no-fill", "--pattern", "seq", "--count", 699)
    assert bench(*whole)["hits"] == 699
    with open(served.folder / "objects/bench:0000000002", "r+b") as file:
        file.seek(3100)
        file.write(b"damage")
    assert bench(*whole)["errors_by_status"] == {"torn value": 1}
