"""`skerry dump` and `skerry restore`, with the real memcached and Skerry."""

import ctypes
import os
import pty
import signal
import struct
import subprocess
import time

import pytest

from backends import Interceptor, keys_of, once, read_all, store_all
from binary import Op, ask, store_packet
from harness import MAX_WAIT, Client, seeded_random, store_command, wait_until
from links import xxh3
from rings import SHORT_LEASE
from scripts import call
from transfers import fill, item_of

DAY = 86400
MIB = 1 << 20

compress = ctypes.CDLL("libzstd.so.1").ZSTD_compress
compress.argtypes = (ctypes.c_char_p, ctypes.c_size_t) * 2 + (ctypes.c_int,)
compress.restype = ctypes.c_size_t


@pytest.fixture
def file(tmp_path):
    (tmp_path / "dumps").mkdir()
    return tmp_path / "dumps/items"


@pytest.fixture
def run(programs):
    """Each end is a server or a path."""
    def run_one(command, source, target, *flags, status=0, **options):
        result = programs.run("skerry", *words_of(command, source, target), *flags, **options)
        assert result.returncode == status, result.stdout + result.stderr
        assert "Sanitizer" not in result.stderr
        return result
    return run_one


def words_of(command, *ends):
    source, target = (f"localhost:{end.port}" if hasattr(end, "port") else end for end in ends)
    return [command, "--from", source, "--to", target]


def noise(count, size):
    """Items that do not compress."""
    draw = seeded_random(count)
    return {b"key%d" % i: (draw.randbytes(size), 0, 0) for i in range(count)}


def record(key, value, expiry=0, size=None):
    return struct.pack("<IIIBB", size or len(value), 0, expiry, len(key), 0) + key + value


def block(plain, claimed=None):
    room = ctypes.create_string_buffer(len(plain) + 8192)
    size = compress(room, len(room), plain, len(plain), 1)
    return room.raw[:size], claimed or len(plain)


def parts_of(blocks, count, version=1):
    """A dump as the manual describes it: its header, its blocks, and its end block."""
    def sealed(fields):
        sums.append(xxh3(fields, len(fields), sums[-1]))
        return fields + struct.pack("<Q", sums[-1])

    sums = [0]
    return [sealed(b"SKRYDUMP" + struct.pack("<I", version)),
            *(sealed(struct.pack("<IIQ", len(stored), size, xxh3(stored, len(stored), 0))) + stored
              for stored, size in [*blocks, (struct.pack("<Q", count), 0)])]


def test_items_go_to_skerry_and_back_with_their_flags_and_expiry(start, backends, run, file):
    draw, began = seeded_random(1), int(time.time())
    keys = [b"two words", b"%41+\r\n\0\xff", b"\xfe" * 186, b"a-b",
            *(b"key%d" % i for i in range(2499))]
    wanted = {key: (b"text " * draw.choice([0, 1, 400]), draw.getrandbits(32),
                    draw.choice([0, began + 1000, began + 400 * DAY])) for key in keys}
    wanted[b"large"] = (draw.randbytes(2_500_000), 0, 0)
    (old, again), new = backends(2, "-I", "3m"), start("-I", "3m")
    fill(old, wanted)
    for source, target in (old, new), (new, again):
        dumped, restored = run("dump", source, file), run("restore", file, target)
        assert dumped.stdout.startswith("dumped 2504 of 2504 items (")
        assert restored.stdout.startswith("restored 2504 of 2504 items (")
        assert "dumping, 0 of 2504 keys" in dumped.stderr and "restoring, 0" in restored.stderr
        assert file.stat().st_mode & 0o777 == 0o600 and file.stat().st_size < 2_600_000
        assert os.listdir(file.parent) == [file.name]
    with again.connect() as client:
        for key, (value, flags, expiry) in wanted.items():
            *item, left = item_of(client, key)
            assert item == [value, flags]
            assert left == -1 if expiry == 0 else began - 8 <= expiry - left <= time.time() + 8
        assert client.ask(b"mg key1 k\r\n") == b"HD kkey1"
        assert client.ask(b"mg a-b k\r\n") == b"HD kYS1i b"  # It was stored in base64.


def test_a_whole_ring_goes_to_a_proxy_and_from_there_to_a_server(new_ring, backends, proxied, start,
                                                                 run, file):
    nodes, proxy, server = new_ring("--copies", 1).grow(2), proxied(backends(2)), start()
    fill(nodes[0], items := noise(300, 20_000) | {b"a b": (b"v", 7, 0)})
    for source, target in (nodes[1], proxy), (proxy, server):
        run("dump", source, file)
        assert run("restore", file, target).stdout.startswith("restored 301 of")
    with server.connect() as client:
        assert all(item_of(client, key) == (value, flags, -1)
                   for key, (value, flags, _) in items.items())


@pytest.mark.unsanitized
def test_items_that_a_ring_cannot_serve_fail_the_dump(new_ring, etcd, run, file):
    ring = new_ring("--copies", 1, store=(store := etcd()), lease=SHORT_LEASE, when_down="miss")
    nodes = ring.grow(2)
    store_all(nodes[0], keys_of(100), b"v")
    file.write_text("earlier")

    def lose_a_node():
        store.kill()  # So that the ring cannot give its cells up.
        nodes[0].crash()

    with Interceptor(nodes[1], once(b"me key", lose_a_node)) as source:
        result = run("dump", source, file, "--timeout", MAX_WAIT, status=1)
    assert "cannot serve some of its items" in result.stderr and "gone" not in result.stdout
    assert file.read_text() == "earlier"
    nodes[1].crash()


def test_lua_objects_survive(start, run, file):
    source, target = start("--lua"), start("--lua")
    with source.connect() as client:
        assert [call(client, f"set:{each}") for each in ("new:a", "put:a:x")] == [
            "CREATED", "SUCCESS"]
    run("dump", source, file)
    run("restore", file, target)
    with target.connect() as client:
        assert call(client, "set:put:a:y") == "SUCCESS"
        assert call(client, "set:getall:a") == "x\r\ny\r\n"


@pytest.mark.parametrize("from_skerry", [True, False])
def test_a_dump_is_no_read_and_names_what_it_leaves_out(start, backends, run, file, from_skerry):
    source = start() if from_skerry else backends(1)[0]
    store_all(source, [b"fresh", b"stale", b"deleted"], b"v")
    with source.connect() as client, source.connect() as binary:
        assert ask(binary, store_packet(Op.SET, b"long " * 40, b"v")).status == 0
        assert client.ask(b"md stale I\r\n") == b"HD"
        delete = once(b"mg ", lambda: client.ask(b"delete deleted\r\n") and None)
        with Interceptor(source, delete) as relay:
            result = run("dump", relay, file, status=2)
        assert client.ask(b"mg stale\r\n") == b"HD X W"
        assert client.ask(b"mg fresh h\r\n") == b"HD h0"
    assert [line.split()[:2] for line in result.stdout.splitlines()] == [
        ["dumped", "1"], ["1", "gone:"], ["1", "stale"], ["1", "failed"]]
    assert "was not dumped: only the binary protocol" in result.stderr
    assert run("restore", file, backends(1)[0]).stdout.startswith("restored 1 of 1 ")


@pytest.mark.parametrize("to_skerry", [True, False])
def test_a_restore_leaves_the_targets_items_alone(start, backends, run, file, to_skerry):
    target = start() if to_skerry else backends(1)[0]
    store_all(target, [b"both", b"refused", b"skipped"], b"own")
    stream = b"".join([
        *(record(key, b"old") for key in (b"new", b"both", b"raced")), record(b"past", b"v", 10**9),
        record(b"refused", bytes(MIB)), record(b"skipped", bytes(MIB + 1)),
        record(b"huge", bytes(MIB + 1))])
    file.write_bytes(b"".join(parts_of(
        [block(stream[at:at + MIB]) for at in range(0, len(stream), MIB)], 7)))
    with Interceptor(target, once(b"ms ", lambda: store_all(target, [b"raced"], b"own"))) as relay:
        result = run("restore", file, relay, status=2)
    assert result.stdout.splitlines()[1:] == [
        "  4 already at the target, which keeps its own", "  1 expired since the dump",
        "  1 failed"]
    assert "huge was not restored: it is too large" in result.stderr
    assert read_all(target, b"new both raced past refused skipped huge".split()) == {
        b"new": b"old", b"both": b"own", b"raced": b"own", b"refused": b"own", b"skipped": b"own"}


def test_a_bad_file_is_named_with_what_was_restored(backends, run, file):
    target, keys = backends(1)[0], [b"a", b"b", b"c"]
    blocks = [block(record(key, b"v")) for key in keys]
    head, a, b, c, end = parts_of(blocks, 3)

    def flipped(part, at):
        return part[:at] + bytes([part[at] ^ 1]) + part[at + 1:]

    for parts, restored, message in [
            ([], None, "is empty"),
            ([b"set a 0 0 1\r\nv\r\n" * 3], None, "is not a Skerry dump"),
            (parts_of(blocks, 3, version=2), None, "version 2, and this release reads version 1"),
            ([flipped(head, 8), a, b, c, end], None, "is damaged at byte 0"),
            ([head[:5]], None, "is cut short"),
            ([head, a, b[:-1]], 1, "is cut short"),
            ([head, a, b, c], 3, "is cut short"),
            ([head, a, flipped(b, 2), c, end], 1, f"is damaged at byte {len(head + a)}"),
            ([head, a, flipped(b, len(b) - 1), c, end], 1, "a block has a wrong checksum"),
            ([head, a, c, end], 1, "is damaged"),
            ([head, a, b, c, end, head], 3, "more bytes follow"),
            (parts_of(blocks, 4), 3, "its end block counts 4"),
            (parts_of([block(b"x", claimed=MIB + 1)], 1), 0, "an impossible size"),
            (parts_of([(b"no frame", 5)], 1), 0, "cannot be decompressed"),
            (parts_of([block(record(b"", b"v"))], 1), 0, "an impossible header"),
            (parts_of([block(record(b"a", b"v", size=1 << 30))], 1), 0, "middle of an item")]:
        file.write_bytes(b"".join(parts))
        result = run("restore", file, target, status=1)
        assert str(file) in result.stderr and message in result.stderr
        if restored is None:
            assert result.stdout == ""
        else:
            assert result.stdout.startswith(f"restored {restored} of {restored} ")
            assert "did not finish" in result.stdout
        assert read_all(target, keys) == dict.fromkeys(keys[:restored or 0], b"v")
        with target.connect() as client:
            assert client.ask(b"flush_all\r\n") == b"OK"


@pytest.mark.unsanitized
def test_a_small_file_with_a_vast_value_takes_little_memory(backends, run, file):
    file.write_bytes(b"".join(parts_of([
        block(record(b"vast", b"", size=1024 * MIB)), *[block(bytes(MIB))] * 1024,
        block(record(b"next", b"v"))], 2)))
    target, = backends(1)
    result = run("restore", file, target, status=2, wrapper=["prlimit", f"--data={64 * MIB}"])
    assert result.stdout.startswith("restored 1 of 2 ")


@pytest.mark.parametrize("path", ["-", "/dev/stdout", "fifo"])
def test_a_dump_goes_through_a_pipe(programs, backends, tmp_path, path):
    source, target = backends(2)
    fill(source, noise(300, 10_000))
    if path == "fifo":
        os.mkfifo(path := tmp_path / path)
    is_fifo = not isinstance(path, str)
    dump = programs.spawn("skerry", *words_of("dump", source, path))
    restore = subprocess.run(
        [programs.folder / "skerry", *words_of("restore", path if is_fifo else "-", target)],
        stdin=dump.stdout, capture_output=True, text=True, timeout=MAX_WAIT)
    assert restore.returncode == 0 and "restored 300 of 300" in restore.stdout, restore.stderr
    assert "dumped 300 of 300" in dump.communicate(timeout=MAX_WAIT)[0 if is_fifo else 1]
    assert dump.returncode == 0


@pytest.mark.parametrize("fate", ["interrupted", "Broken pipe"])
def test_a_dump_that_nobody_reads_holds_up_no_server(programs, backends, fate):
    source, = backends(1)
    fill(source, items := noise(600, 10_000))
    with source.connect() as client, programs.spawn(
            "skerry", *words_of("dump", source, "-")) as dump:
        assert os.read(dump.stdout.fileno(), 8) == b"SKRYDUMP"
        wait_until(lambda: client.stats()["lru_crawler_running"] == 0)
        assert len(read_all(source, items)) == len(items)
        if fate == "interrupted":
            dump.send_signal(signal.SIGINT)
        else:
            dump.stdout.close()
        assert dump.wait(MAX_WAIT) == 1 and fate in dump.stderr.read().splitlines()[-1]


def test_only_a_dump_that_finishes_replaces_the_earlier_one(backends, run, file, tmp_path):
    source, = backends(1)
    fill(source, noise(300, 10_000))
    file.write_text("earlier")
    (link := tmp_path / "link").symlink_to(file)
    with Interceptor(source, once(b"mg key", lambda: b"nonsense\r\n")) as broken:
        assert "is as it was" in run("dump", broken, link, status=1).stdout
    small = ["prlimit", f"--fsize={MIB}"]
    assert "File too large" in run("dump", source, link, status=1, wrapper=small).stderr
    assert file.read_text() == "earlier" and os.listdir(file.parent) == [file.name]
    run("dump", source, link)
    assert link.is_symlink() and file.read_bytes().startswith(b"SKRYDUMP")


def test_what_cannot_work_is_refused_with_the_reason(programs, backends, run, file):
    server, = backends(1)
    screen, terminal = pty.openpty()
    assert "is a terminal" in run("dump", server, os.ttyname(terminal), status=64).stderr
    assert "is a terminal" in run("restore", os.ttyname(terminal), server, status=64).stderr
    os.close(screen)
    os.close(terminal)
    assert "would damage the dump" in run("dump", server, "/dev/stderr", status=64).stderr
    assert "Is a directory" in run("dump", server, file.parent, status=1).stderr
    assert "No such file" in run("dump", server, file / "below", status=1).stderr
    assert "No such file" in run("restore", file, server, status=1).stderr
    assert "with -X" in run("dump", backends(1, "-X")[0], file, status=1).stderr
    assert "need --from-tls\n" in run("dump", server, file, "--tls-ca", "ca", status=64).stderr
    assert os.listdir(file.parent) == []
    run("dump", server, file)
    assert run("restore", file, server).stdout.startswith("restored 0 of 0 ")


def test_tls_and_logins(backends, run, file, pki, password_file):
    server, = backends(1, *map(str, [*pki.flags(), "-Y", password_file]))
    trust = ["--tls-ca", pki.folder / "authority.pem"]
    with Client(server.port, tls=pki.client_context()) as client:
        client.send(store_command(b"login", b"ann s3cret") + store_command(b"k", b"v"))
        assert [client.line(), client.line()] == [b"STORED"] * 2
        run("dump", server, file, "--from-tls", "--from-login", password_file, *trust)
        assert client.ask(b"delete k\r\n") == b"DELETED"
        run("restore", file, server, "--to-tls", "--to-login", password_file, *trust)
        assert client.get(b"k") == b"v"
