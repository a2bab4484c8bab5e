"""skerry-nbd: the protocol, its flags, and real clients."""

import errno
import filecmp
import json
import struct
import subprocess

import pytest

import nbd_client as wire
from harness import MAX_WAIT, forbid_io_uring, free_port, seeded_random, stopped, wait_until
from nbd_client import Nbd
from volumes import NO_FLUSH, MIB


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), text=True, capture_output=True,
                            timeout=MAX_WAIT, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_nbdinfo_lists_the_volumes_and_the_first_is_the_default(disk):
    served = disk("--volume", "second:1000000")
    exports = json.loads(run("nbdinfo", "--list", "--json", served.uri))["exports"]
    assert [(each["export-name"], each["export-size"]) for each in exports] == [
        ("disk0", 16 * MIB), ("second", 1000000)]
    for ability in "flush", "fua", "trim", "zero", "multi_conn":
        assert exports[0][f"can_{ability}"]
    assert int(run("nbdinfo", "--size", served.uri)) == 16 * MIB
    with served.connect() as first, Nbd(served.port, b"second") as second:
        first.write(0, b"one")
        second.write(999997, b"two")
        assert (first.read(0, 3), second.read(0, 3)) == (b"one", bytes(3))


def test_negotiation_answers_every_kind_of_option(disk):
    port = disk().port
    with Nbd(port, None) as client:
        for option, data, expected in [
                (wire.STARTTLS, b"", wire.UNSUPPORTED), (999, b"abc", wire.UNSUPPORTED),
                (wire.LIST, b"x", wire.INVALID), (wire.GO, b"", wire.INVALID),
                (wire.GO, b"\xff\xff\xff\xff\0\0", wire.INVALID),
                (wire.GO, b"\0\0\0\2no\0\0", wire.UNKNOWN), (wire.INFO, bytes(6), wire.ACK)]:
            assert client.option(option, data)[-1][0] == expected
        client.socket.sendall(b"IHAVEOPT" + struct.pack(">II", wire.EXPORT_NAME, 5) + b"disk0")
        assert struct.unpack(">Q2x", client.replies.read(10)) == (16 * MIB,)
        assert client.read(0, 4) == bytes(4)
    for option, length, expected in (wire.ABORT, 0, wire.ACK), (wire.GO, 2**32 - 1, wire.TOO_BIG):
        with Nbd(port, None) as client:
            assert client.option(option, length=length)[-1][0] == expected
            assert client.is_closed()


def test_a_bad_request_gets_its_error_and_the_connection_goes_on(disk):
    with disk(size="64M").connect() as client:
        end = client.size
        for offset in end - 1, end, 2**64 - 1:
            assert client.ask(wire.READ, offset, 2) == errno.EINVAL
            assert client.ask(wire.TRIM, offset, 2) == errno.EINVAL
            assert client.ask(wire.WRITE, offset, data=b"xx") == errno.ENOSPC
            assert client.ask(wire.WRITE_ZEROES, offset, 2) == errno.ENOSPC
        assert client.ask(wire.READ, 0, 0) == errno.EINVAL
        assert client.ask(wire.READ, 0, 32 * MIB + 1) == errno.EINVAL
        assert client.ask(wire.WRITE, 0, data=b"x" * (32 * MIB + 1)) == errno.EINVAL
        assert client.ask(wire.CACHE, 0, 1) == errno.EINVAL
        assert client.ask(wire.WRITE, 0, data=b"x", flags=wire.NO_HOLE) == errno.EINVAL
        assert client.read(end - 32 * MIB, 32 * MIB) == bytes(32 * MIB)
        assert client.read(0, 1) == b"\0"
        client.send(wire.WRITE, 0, data=b"last")
        client.send(wire.DISCONNECT)
        assert client.error() == 0 and client.is_closed()


@pytest.mark.threaded
@pytest.mark.parametrize("flags", [
    "--write-policy writeback --object-memory 1 --max-objects 2 -t 2",
    "--write-policy writethrough --object-memory 1 --bucket-size 64k --direct-io",
    "--write-policy writearound --io-engine threads --backing-size 64m -t 2",
    "--no-cache --direct-io --backing-sync all"])
def test_a_volume_behaves_like_an_array_of_bytes(disk, flags):
    served = disk(*flags.split(), size=4 * MIB + 123)
    draws, model = seeded_random(1), bytearray(4 * MIB + 123)
    with served.connect() as first, served.connect() as second:
        for _ in range(300):
            client, unit = draws.choice([first, second]), draws.choice([1, 4096, MIB])
            offset = draws.randrange(0, len(model), unit)
            length = min(unit * draws.randint(1, max(2, 20000 // unit)), len(model) - offset)
            kind = draws.choice([wire.READ, wire.WRITE] * 3 + [wire.TRIM, wire.WRITE_ZEROES])
            if kind == wire.READ:
                assert client.read(offset, length) == model[offset:offset + length]
                continue
            data = draws.randbytes(length) if kind == wire.WRITE else b""
            options = draws.choice([0, 0, 0, wire.FUA, wire.NO_HOLE * (kind == wire.WRITE_ZEROES)])
            assert client.ask(kind, offset, length, data, options) == 0
            model[offset:offset + length] = data or bytes(length)
    served.server.stop()
    assert b"".join(served.stored(at, MIB) for at in range(0, 5 * MIB, MIB))[:len(model)] == model


def test_trim_gives_space_back_and_no_hole_keeps_it(disk):
    served = disk()

    def blocks():
        return sum(path.stat().st_blocks for path in served.folder.glob("objects/disk0.0*")) * 512

    with served.connect() as client:
        assert client.ask(wire.WRITE_ZEROES, 0, 4 * MIB, flags=wire.NO_HOLE | wire.FUA) == 0
        assert blocks() >= 4 * MIB
        assert client.ask(wire.TRIM, MIB // 2, 3 * MIB, flags=wire.FUA) == 0
        assert MIB <= blocks() < 2 * MIB


def test_qemu_img_and_nbdcopy_copy_a_file_system_in_and_out(disk, tmp_path):
    image, files = tmp_path / "image", tmp_path / "files"
    files.mkdir()
    for number in range(40):
        (files / str(number)).write_bytes(seeded_random(number).randbytes(number * 9001))
    run("/sbin/mkfs.ext4", "-q", "-d", files, image, "24M")
    flags = ("--write-policy", "writeback", "--object-memory", 4, "--volume", "other:24M")
    served = disk(*flags, size="24M", preexec_fn=forbid_io_uring)
    with served.connect() as client:
        client.write(0, b"old!" * (6 * MIB))
    run("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", image, served.uri)
    run("nbdcopy", "--flush", image, f"{served.uri}/other")
    served.server.stop()
    served = disk(*flags, size="24M")
    run("nbdcopy", served.uri, tmp_path / "first")
    run("qemu-img", "convert", "-f", "raw", "-O", "raw", f"{served.uri}/other", tmp_path / "second")
    for copy in "first", "second":
        assert filecmp.cmp(image, tmp_path / copy, shallow=False)
    run("/sbin/e2fsck", "-fn", tmp_path / "first")


@pytest.mark.parametrize("policy", ["writeback", "writethrough"])
def test_fio_verifies_while_cached_is_killed_unplugged_and_plugged_back(disk, tmp_path, policy):
    served = disk("--write-policy", policy, "--object-memory", 4, "-t", 2)
    steps = [lambda: served.kill("cached"),
             lambda: served.xseg("unplug", "cached", "--timeout", 100),
             lambda: served.xseg("plug", "cached", "--before", "filed", "--timeout", 100),
             lambda: served.kill("filed"), lambda: served.xseg("restart", "cached")]
    command = ["fio", "--name=verify", "--ioengine=nbd", f"--uri={served.uri}", "--rw=randwrite",
               "--bsrange=512-64k", "--size=16m", "--iodepth=16", "--verify=crc32c",
               "--verify_fatal=1", "--verify_backlog=100", "--fsync=200", "--loops=3"]
    taken = 0
    while taken < 3 * len(steps):
        with subprocess.Popen([*command, f"--randseed={taken + 1}"], cwd=tmp_path, text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as fio:
            while fio.poll() is None and taken < 3 * len(steps):
                before = served.report("nbd")["counters"]["writes"]
                wait_until(lambda: served.report("nbd")["counters"]["writes"] > before + 20
                           or fio.poll() is not None)
                steps[taken % len(steps)]()
                taken += 1
            output = fio.communicate(timeout=MAX_WAIT)[0]
            assert fio.returncode == 0, output
    assert served.report("nbd")["counters"]["errors"] == 0
    served.xseg("verify")


def test_a_write_of_unknown_outcome_is_sent_again(disk):
    served = disk(*NO_FLUSH)
    with served.connect() as client:
        with stopped(served.report("filed")["pid"]):
            client.send(wire.WRITE, 5, data=b"needs a load")
            wait_until(lambda: served.report("cached")["counters"]["loads"] == 2)
            served.kill("cached")
        assert client.error() == 0
        assert client.read(5, 12) == b"needs a load"
    assert served.report("nbd")["counters"]["retries"] == 1


def test_a_client_that_does_not_read_stalls_nobody(disk):
    served = disk()
    with served.connect() as greedy, served.connect() as other:
        for _ in range(1000):
            greedy.send(wire.READ, 0, MIB)
        wait_until(lambda: served.report("nbd")["counters"]["reads"] >= 8)
        other.write(0, b"served")
        assert served.report("nbd")["counters"]["reads"] < 50


def test_an_upgrade_of_nbd_keeps_its_clients(disk):
    served = disk()
    with served.connect() as old:
        old.write(0, b"before")
        served.xseg("restart", "nbd")
        served.xseg("restart", "filed")
        with served.connect() as new:
            new.write(0, b"after!")
        assert old.read(0, 6) == b"after!"
    wait_until(lambda: not served.report("nbd")["retiring_pids"])


def test_a_whole_pipeline_by_hand_on_a_unix_socket(programs, name, join, tmp_path):
    programs.xseg("create", name)
    join(name, "filed", "filed", "--backing", tmp_path / "store")
    join(name, "cached", "cached", "--next", "filed", *NO_FLUSH)
    join(name, "nbd", "nbd", "--next", "cached", "--volume", "v:1M", "--listen", tmp_path / "nbd")
    with Nbd(tmp_path / "nbd") as client:
        client.write(0, b"by hand")
        assert client.ask(wire.FLUSH) == 0
    assert (tmp_path / "store/objects/v.00000000").read_bytes() == b"by hand"
    assert (tmp_path / "store/objects/v.volume").read_text() == "skerry-volume 1 1048576 4194304\n"


def test_a_volume_keeps_its_size_and_object_size(disk, refusal, tmp_path):
    disk().server.stop()
    flags = ("--backing", tmp_path / "store", "--nbd", tmp_path / "nbd")
    for volume, object_size in ("disk0:32M", "1m"), ("disk0:16M", "4m"):
        assert "--volume disk0:16m --object-size 1m" in refusal(
            *flags, "--volume", volume, "--object-size", object_size)


@pytest.mark.parametrize("flags, words", [
    ("--nbd 0.0.0.0:10809 --volume a:1M", "--insecure"), ("--nbd [::] --volume a:1M", "--insecure"),
    ("--nbd 10809", "needs --volume"), ("--volume a:1M", "needs --nbd"),
    ("--insecure", "needs --nbd"),
    ("--nbd PATH --volume a", "NAME:SIZE"), ("--nbd PATH --volume a:lots", "the size in --volume"),
    ("--nbd PATH --volume ../a:1M", "cannot name a volume"),
    ("--nbd PATH --volume a:1M,a:2M", "twice"), ("--object-size 5k", "power of two"),
    ("--bucket-size 1m --object-size 64k", "does not go with"), ("--warm", "does not go with"),
    ("--no-cache --write-policy writeback", "does not go with --no-cache")])
def test_flags_that_make_no_sense_are_refused(refusal, tmp_path, flags, words):
    flags = flags.replace("PATH", str(tmp_path / "nbd")).split()
    assert words in refusal("--backing", tmp_path / "store", *flags)
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize("flag", ["--no-cache", "--nbd=10809", "--write-policy=writeback",
                                  "--direct-io", "--backing-size=1g"])
def test_flags_that_need_a_store_are_refused_without_one(refusal, flag):
    assert "needs --backing" in refusal(flag)


def test_insecure_allows_every_address(start, tmp_path):
    port = free_port()
    server = start("--backing", tmp_path, "--nbd", f"0.0.0.0:{port}", "--volume", "a:1M",
                   "--insecure")
    assert f"0.0.0.0:{port} (NBD)" in server.start_line
    with Nbd(port) as client:
        assert client.size == MIB
