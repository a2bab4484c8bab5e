"""`-o ext_path`: the flash tier."""

import concurrent.futures
import os
import signal

import pytest

from backends import keys_of
from harness import (Memcached, namespace, seeded_random, stats_of, stopped, store_command,
                     wait_until)
from scripts import call

SIZE = 20_000  # Of the usual value. The memory holds about 500 of them.


def small(tmp_path, size="64m", timeout=600):
    """Unless a test says otherwise, a busy machine does not count as a stalled disk."""
    return ["-m", 16, "-I", "256k", "-o", f"ext_path={tmp_path}/flash:{size}",
            "--flash-timeout", timeout]


@pytest.fixture
def tiered(start, tmp_path, name):
    return lambda *flags, size="64m", timeout=600, **options: start(
        "--name", name, "-t", 2, *small(tmp_path, size, timeout), *flags, **options)


def value_of(key, size=SIZE):
    return (key + b" ").ljust(size // 2, b"<") + key.rjust(size - size // 2, b">")


def fill(server, keys, size=SIZE, **options):
    with server.connect() as client:
        for first in range(0, len(keys), 500):
            some = keys[first:first + 500]
            client.send(b"".join(store_command(key, value_of(key, size), **options)
                                 for key in some))
            assert {client.line() for _ in some} == {b"STORED"}
    return keys


def push_to_flash(server):
    """Writes enough to evict all that is in memory and has not been read."""
    fill(server, keys_of(200, b"filler"), 150_000)


def found(server, keys, size=SIZE):
    """Returns the keys that hit. Each must have its own value."""
    hits = []
    with server.connect() as client:
        for first in range(0, len(keys), 200):
            client.send(b"get %s\r\n" % b" ".join(keys[first:first + 200]))
            for key, value in client.values():
                assert value == value_of(key, size)
                hits.append(key)
    return hits


def wait_until_written(server):
    wait_until(lambda: stats_of(server)["extstore_io_queue"] == 0)


@pytest.mark.threaded
def test_a_burst_of_several_times_the_memory_is_kept_in_several_files(tiered, tmp_path):
    server = tiered("-o", f"ext_path={tmp_path}/other:32M:default,ext_threads=4", size="32m")
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        keys = sum(pool.map(lambda prefix: fill(server, keys_of(1100, prefix)), [b"a", b"b"]), [])
    assert found(server, keys) == keys
    stats = stats_of(server)
    assert stats["curr_items"] == len(keys) and stats["evictions"] == 0
    assert stats["extstore_objects_used"] > 1500 and stats["get_extstore"] > 1500
    assert all((tmp_path / file).stat().st_blocks > 20_000 for file in ("flash", "other"))
    assert "ext_threads" in server.log()


@pytest.mark.unsanitized
def test_stats_have_all_of_extstores_names(tiered, tmp_path):
    theirs = Memcached("-o", f"ext_path={tmp_path}/theirs:1G")
    try:
        names = {name for name in stats_of(theirs) if "extstore" in name}
        of_pages = {name for name in stats_of(theirs, b"extstore") if name.startswith("0:")}
    finally:
        theirs.stop()
    server = tiered()
    assert len(names) > 20 and names <= set(stats_of(server))
    assert len(of_pages) == 4 and of_pages <= set(stats_of(server, b"extstore"))
    with server.connect() as client:
        assert client.ask(b"extstore recache_rate 1\r\n") == b"OK"
        assert client.ask(b"extstore nothing 1\r\n") == b"ERROR"


COMMANDS = [b"get %s", b"gat 0 %s", b"touch %s 0", b"delete %s", b"incr %s 5", b"decr %s 1",
            b"add %s 1 0 1\r\n7", b"replace %s 2 0 1\r\n8", b"append %s 0 0 1\r\n9",
            b"prepend %s 0 0 1\r\n1", b"set %s 3 0 1\r\n2", b"cas %s 0 0 1 77\r\n3",
            b"cas %s 0 0 1 78\r\n3", b"mg %s v f s k", b"mg %s s", b"mg %s v R9999999",
            b"mg %s N30 s", b"md %s I", b"md %s C77", b"md %s C78", b"md %s x", b"ma %s v",
            b"ms %s 1 MA\r\n4", b"ms %s 1 C70 I\r\n5", b"touch %s -1"]


def test_every_command_does_to_an_item_on_flash_what_it_does_in_memory(tiered, start):
    def replies_of(server, evict):
        cases = [(b"k%d-%d" % (number, size), command, size)
                 for number, command in enumerate(COMMANDS) for size in (2, 9000)]
        with server.connect() as client:
            for key, _, size in cases:
                value = b"42".ljust(size)
                assert client.ask(b"ms %s %d F6 E77 T9000\r\n%s\r\n" % (key, size, value)) == b"HD"
            evict(server)
            client.send(b"".join(command % key + b"\r\nmg %s v f\r\n" % key
                                 for key, command, _ in cases) + b"mn\r\n")
            return list(client.lines_until(b"MN"))

    server = tiered()
    assert replies_of(server, push_to_flash) == replies_of(start(), lambda _: None)
    assert stats_of(server)["extstore_objects_read"] >= 2 * len(COMMANDS) - 2


def test_an_item_comes_back_to_memory_only_when_it_is_read_often(tiered):
    server = tiered()
    keys = fill(server, keys_of(2000))
    for _ in range(2):
        assert found(server, keys[:1000]) == keys[:1000]
    assert stats_of(server)["recache_from_extstore"] == 0
    assert found(server, keys[:1]) + found(server, keys[:1]) == keys[:1] * 2
    before = stats_of(server)
    assert before["recache_from_extstore"] == 1 and before["total_items"] == len(keys)
    assert found(server, keys[:1]) and stats_of(server)["get_extstore"] == before["get_extstore"]


def test_a_read_from_flash_delays_no_other_client_and_keeps_its_own_clients_order(tiered):
    server = tiered()
    with server.connect() as waiting, server.connect() as other:
        assert waiting.set(b"cold", b"1") == waiting.set(b"counter", b"1") == b"STORED"
        push_to_flash(server)
        wait_until_written(server)
        assert other.set(b"hot", b"old") == b"STORED"
        with stopped(server.peers()["filed"]), server.connect() as reader:
            reader.send(b"get cold\r\n")
            assert other.set(b"new", b"v") == b"STORED"
            before = server.programs.report(server.name)["cached"]["meters"]["requests"]
            waiting.send(b"incr counter 1\r\n" + store_command(b"hot", b"new"))
            wait_until(lambda: server.programs.report(server.name)["cached"]["meters"]["requests"]
                       >= before + 2)
            assert other.get(b"hot") == b"old" and other.get(b"absent") is None
        assert (waiting.line(), waiting.line(), other.get(b"hot")) == (b"2", b"STORED", b"new")


@pytest.mark.threaded
def test_no_old_value_returns_while_space_is_reused_and_peers_are_killed(tiered):
    server = tiered(size="24m")

    def churn(prefix):
        draws, model, hits = seeded_random(prefix), {}, 0
        with server.connect() as client:
            for version in range(4000):
                key = b"%s%d" % (prefix, draws.randrange(500))
                if version % 1000 == 500 and prefix == b"a":
                    server.kill_and_await_successor(["cached", "filed"][version // 1000 % 2])
                value = b"%d " % version * draws.randrange(1, 16_000)
                before = model.get(key, {None})
                if (draw := draws.random()) < 0.45:
                    is_done = client.set(key, value) == b"STORED"
                    model[key] = {value} if is_done else before | {value}
                elif draw < 0.5:
                    is_done = client.ask(b"delete %s\r\n" % key) in (b"DELETED", b"NOT_FOUND")
                    model[key] = {None} if is_done else before
                elif (line := client.ask(b"mg %s v\r\n" % key)).startswith(b"VA"):
                    assert client.replies.read(int(line[3:]) + 2)[:-2] in before
                    hits += 1
        return hits

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert min(pool.map(churn, [b"a", b"b"])) > 500
    stats = stats_of(server)
    assert stats["extstore_bytes_written"] > 48 << 20 and stats["badcrc_from_extstore"] == 0


def test_dead_and_expired_items_give_way_before_live_ones_and_then_the_oldest(tiered):
    server = tiered(size="32m")
    lasting = []
    for round in range(30):
        lasting += fill(server, keys_of(20, b"lasting%d" % round))
        fill(server, keys_of(150, b"rewritten%d" % (round % 5)))
    assert found(server, lasting) == lasting
    assert stats_of(server)["extstore_compact_rescues"] > 0

    with server.connect() as client:
        assert client.ask(b"flush_all\r\n") == b"OK"
    assert stats_of(server)["curr_items"] == 0 and found(server, lasting) == []
    fill(server, keys_of(1200, b"brief"), exptime=2)
    wait_until(lambda: stats_of(server)["curr_items"] < 100)
    assert stats_of(server)["extstore_objects_evicted"] == 0

    keys = fill(server, keys_of(3000))
    assert len(found(server, keys[:600])) < 150 and found(server, keys[-1400:]) == keys[-1400:]
    assert stats_of(server)["extstore_objects_evicted"] > 200


@pytest.mark.unsanitized
def test_the_index_takes_under_16_bytes_an_item_and_stays_within_the_memory(tiered):
    server = tiered(size="256m")
    keys = fill(server, keys_of(1_200_000), 30)
    stats = stats_of(server)
    assert stats["extstore_objects_evicted"] > 0 and stats["evictions"] == 0
    assert stats["extstore_index_bytes"] < 16 * stats["extstore_objects_used"]
    assert len(found(server, keys[-400_000::100], 30)) > 3990  # Two hashes may collide.


def test_small_items_are_evicted_with_ext_item_size(tiered):
    server = tiered("-o", "ext_item_size=1000")
    few, large = fill(server, keys_of(50, b"small"), 100), fill(server, keys_of(50))
    push_to_flash(server)
    assert found(server, few, 100) == [] and found(server, large) == large


def test_dumps_list_each_item_once_and_an_import_copies_it(tiered, start, programs):
    server, target = tiered(), start()
    keys = fill(server, keys_of(1500), flags=9)
    with server.connect() as client:
        assert client.ask(b"lru_crawler mgdump all\r\n") == b"OK"
        assert sorted(client.lines_until(b"EN")) == sorted(b"mg " + key for key in keys)
    assert programs.run("skerry", "import", "--from", server.address,
                        "--to", target.address).returncode == 0
    assert found(target, keys) == keys and stats_of(server)["recache_from_extstore"] == 0


@pytest.mark.parametrize("warm", ["--warm", "-e"])
def test_the_tier_outlives_kills_upgrades_and_warm_restarts(tiered, programs, tmp_path, warm):
    flags = [warm, tmp_path / "items"] if warm == "-e" else [warm]
    server = tiered(*flags, start_new_session=True)
    keys = fill(server, keys_of(1500))
    server.kill_and_await_successor("cached")
    server.kill_and_await_successor("filed")
    programs.xseg("restart", server.name, "filed")
    programs.xseg("restart", server.name, "cached")
    with server.connect() as client:
        assert client.ask(b"delete %s\r\n" % keys[0]) == b"DELETED"
    os.killpg(server.process.pid, signal.SIGKILL)
    server.kill()
    server = tiered(*flags)
    assert found(server, keys) == keys[1:]
    server.stop()
    server = tiered(*flags, "-t", 1, "-m", 24)
    assert found(server, keys) == keys[1:] and stats_of(server)["curr_items"] == len(keys) - 1


@pytest.mark.threaded
def test_memory_grows_and_gives_its_items_to_flash_as_it_shrinks(tiered):
    server = tiered(size="128m")
    keys = fill(server, keys_of(1000))
    with server.connect() as client:
        assert client.ask(b"cache_memlimit 64\r\n") == b"OK"
        keys += fill(server, keys_of(1500, b"later"))
        assert client.stats()["bytes"] > 30 << 20
        assert client.ask(b"cache_memlimit 16\r\n") == b"OK"
        wait_until(lambda: client.stats()["bytes"] < 16 << 20)
    assert found(server, keys) == keys


def test_a_start_that_cannot_keep_the_tier_says_so_and_serves_no_old_value(tiered, start, name):
    server = tiered("--warm")
    keys = fill(server, keys_of(1000))
    server.stop()
    server = tiered("--warm", size="48m")
    assert "other sizes" in server.log() and found(server, keys[:100]) == []
    fill(server, keys)
    server.stop()
    server = start("--name", name, "-m", 16, "--warm")
    assert "items on flash are dropped" in server.log()
    server.stop()
    assert found(tiered("--warm", size="48m"), keys[:100]) == []


def test_a_start_with_far_more_memory_keeps_the_tier(tiered):
    server = tiered("--warm")
    keys = fill(server, keys_of(1000))
    server.stop()
    assert found(tiered("--warm", "-m", 1024), keys) == keys


def test_a_start_with_a_replaced_file_drops_its_items_and_keeps_the_others(tiered, tmp_path):
    flags = ["--warm", "-o", f"ext_path={tmp_path}/other:32M"]
    server = tiered(*flags, size="32m")
    keys = fill(server, keys_of(1500))
    server.stop()
    (tmp_path / "other").unlink()
    server = tiered(*flags, size="32m")
    wait_until(lambda: '/other" no longer holds' in server.log())
    assert 700 < stats_of(server)["curr_items"] == len(found(server, keys)) < 1300
    assert stats_of(server)["badcrc_from_extstore"] == 0


def test_values_that_a_lower_limit_forbids_are_dropped_and_hold_nothing_up(tiered):
    server = tiered("--warm", "-m", 56, "-I", "6m", "-t", 1, size="160m")
    large = fill(server, keys_of(12, b"large"), 5_500_000)
    server.stop()
    server = tiered("--warm", "-m", 56, "-t", 1, size="160m")
    assert found(server, large[:1]) == []
    with server.connect() as client:
        assert client.ask(b"delete %s\r\n" % large[1]) == b"NOT_FOUND"
    keys = fill(server, keys_of(1000), 200_000)
    assert found(server, keys[-300:], 200_000) == keys[-300:]


def test_a_damaged_record_is_a_miss_and_a_counter(tiered, tmp_path):
    server = tiered()
    keys = fill(server, keys_of(1000))
    wait_until_written(server)
    with open(tmp_path / "flash", "r+b") as file:
        data = file.read(16 << 20)
        in_value, in_key = data.index(b">" + keys[3]), data.index(keys[4] * 2)
        for place in in_value, in_key:
            os.pwrite(file.fileno(), b"!", place)
    assert set(keys) - set(found(server, keys)) == {keys[3], keys[4]}
    assert stats_of(server)["badcrc_from_extstore"] == 2
    os.truncate(tmp_path / "flash", 0)
    assert keys[-1] in (hits := found(server, keys)) and keys[0] not in hits


def on_a_disk_of_20_mib(folder):
    return namespace("--mount", "sh", "-c",
                     f'mount -t tmpfs -o size=20m tmpfs {folder} && exec "$@"', "sh")


def test_a_disk_that_fills_up_leaves_a_working_cache(tiered, tmp_path):
    server = tiered(wrapper=on_a_disk_of_20_mib(tmp_path))
    assert "has room for only 20 MiB" in server.log()
    fill(server, keys_of(2500, b"early"))
    wait_until(lambda: stats_of(server)["extstore_failed_writes"] > 0)
    assert '/flash": No space left' in server.log()

    def keeps_more_than_the_memory():
        keys = fill(server, keys_of(900))
        assert found(server, keys[-200:]) == keys[-200:]
        return found(server, keys) == keys

    wait_until(keeps_more_than_the_memory)


def test_a_full_disk_keeps_the_regions_that_it_has_whatever_the_sizes_of_items(tiered, tmp_path):
    server = tiered(wrapper=on_a_disk_of_20_mib(tmp_path))

    def failures_after_filling_the_disk_with(size):
        goal = stats_of(server)["extstore_bytes_written"] + (30 << 20)
        wait_until(lambda: fill(server, keys_of(30_000_000 // size), size)
                   and stats_of(server)["extstore_bytes_written"] > goal)
        return stats_of(server)["extstore_failed_writes"]

    # Large items leave the end of each region unused, and small ones then reach further.
    at_first = failures_after_filling_the_disk_with(220_000)
    assert at_first > 0 and failures_after_filling_the_disk_with(20_000) < at_first + 5


def test_a_disk_that_hangs_leaves_a_working_cache(tiered):
    server = tiered(timeout=0.3)
    keys = fill(server, keys_of(800))
    wait_until_written(server)
    wait_until(lambda: not stats_of(server)["extstore_stalled"])
    kept, deleted = wait_until(lambda: found(server, keys[:100]))[:2]
    with stopped(server.peers()["filed"]), server.connect() as client:
        assert client.get(kept) is None
        assert client.ask(b"mg %s v u\r\n" % kept).startswith(b"SERVER_ERROR")
        assert client.ask(b"add %s 0 0 1\r\nv\r\n" % kept).startswith(b"SERVER_ERROR")
        assert client.ask(b"delete %s\r\n" % deleted) == b"NOT_FOUND"
        later = fill(server, keys_of(1500, b"later"))
        assert found(server, later[-200:]) == later[-200:]
        assert client.ask(b"lru_crawler metadump all\r\n").startswith(b"SERVER_ERROR the items")
    wait_until(lambda: found(server, [kept, deleted]) == [kept])
    assert "do not answer" in server.log()


def test_a_lua_object_on_flash_takes_calls(tiered):
    server = tiered("--lua")
    with server.connect() as client:
        assert call(client, "set:new:s") == "CREATED"
        push_to_flash(server)
        assert call(client, "set:put:s:a") == call(client, "set:put:s:b") == "SUCCESS"
        assert call(client, "set:union:s:s").split() == ["a", "b"]
        assert client.stats()["get_extstore"] >= 1


def test_a_ring_moves_copies_and_fails_over_items_on_flash(new_ring, tmp_path):
    ring = new_ring("--request-timeout", 120)

    def add(number):
        (folder := tmp_path / str(number)).mkdir()
        return ring.add(*small(folder), "-t", 2)

    first = add(0)
    keys = fill(first, keys_of(1500))
    add(1)
    last = add(2)
    ring.wait_for_health(3)
    with last.connect() as client:
        assert {client.ask(b"touch %s 9000\r\n" % key) for key in keys[:50]} == {b"TOUCHED"}
        assert {client.ask(b"delete %s\r\n" % key) for key in keys[50:100]} == {b"DELETED"}
    first.stop()
    ring.wait_for_health(2)
    assert found(last, keys) == keys[:50] + keys[100:]
    assert stats_of(last)["extstore_objects_used"] > 800


@pytest.mark.unsanitized
def test_a_move_waits_for_a_disk_that_has_just_stalled(new_ring, tmp_path):
    ring = new_ring("--request-timeout", 120, "--copies", 1)
    first = ring.add(*small(tmp_path, timeout=3), "-t", 1)
    fill(first, keys := keys_of(1500))
    wait_until_written(first)
    kept = wait_until(lambda: not stats_of(first)["extstore_stalled"] and found(first, keys))
    with stopped(first.peers()["filed"]):
        second = ring.start("-I", "256k")
        wait_until(lambda: "do not answer" in first.log())
    wait_until(lambda: ring.has_settled_with(second) and stats_of(second)["curr_items"])
    wait_until(lambda: found(second, keys) == kept)


def test_cached_cannot_be_unplugged_from_its_flash_files(tiered, programs):
    assert "is the last peer" in programs.xseg_refusal("unplug", tiered().name, "cached")


@pytest.mark.unsanitized
@pytest.mark.parametrize("flags, words", [
    ("-o ext_path=DIR/f", "takes FILE:SIZE"), ("-o ext_path=DIR/f:64", "takes FILE:SIZE"),
    ("-o ext_path=DIR/f:1m", "needs at least"), ("-o ext_path=DIR/f:1P", "64T"),
    ("-o ext_path=DIR/f:1G,ext_path=DIR/./f:1G", "twice"),
    ("-o ext_path=DIR/f:9G,ext_path=DIR/g:8m", "too small beside"),
    ("-o ext_path=DIR/f:1G -m 8", "Raise -m"), ("-o ext_path=DIR/f:1G -e DIR/f", "the same file"),
    ("-o ext_path=DIR/no/f:1G", "No such file"), ("-o ext_path=/dev/null:1G", "plain file"),
    ("-o ext_path=DIR/f:1G -M", "does not go with"),
    ("-o ext_path=DIR/f:1G --backing DIR/s", "does not go with")])
def test_bad_settings_are_refused_and_make_no_file(refusal, tmp_path, flags, words):
    assert words in refusal(*flags.replace("DIR", str(tmp_path)).split())
    assert not any(tmp_path.iterdir())


def test_two_servers_cannot_share_a_file(tiered, programs, tmp_path):
    server = tiered()
    keys = fill(server, keys_of(1000))
    result = programs.run("skerry", "-p", -1, "-o", f"ext_path={tmp_path}/flash:40m")
    assert result.returncode == 1 and "is in use" in result.stderr
    assert found(server, keys) == keys
