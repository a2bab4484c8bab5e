"""Skerry starts with the command lines that memcached starts with."""

import contextlib
import os
import re
import select
import subprocess

import pytest

from harness import MAX_WAIT, Client, accepts, children_of, free_port, namespace, wait_until

# Each has the flags, what `stats settings` then shows, and what the log says.
COMMAND_LINES = {
    "more threads than there is room for": (
        ["--memory-limit=16", "--max-item-size=8M", "--threads=4", "--max-reqs-per-event=20"],
        {"item_size_max": 8 << 20, "num_threads": 1}, "using -t 1 in place of 4"),
    "the least memory": (["-m", "2", "-t", "4"], {"num_threads": 1}, "using -t 1"),
    "a shell's redirection": (
        ["-c", "99", ">>", "/no/such/log", "2>&1"], {"maxconns": 99}, 'the argument "2>&1"'),
    "empty arguments": (["", "-c", "99", "", "-o", "", "-P", ""], {"maxconns": 99},
                        "ignoring an empty argument"),
    "words after two dashes": (["--", "-c", "99"], {"maxconns": 1024}, 'the argument "-c"'),
    "prefixes of long flags": (
        ["--memory-l=32", "--con", "99", "--thread=2", "--pr=ascii", "--max-i=2m", "--disable-f"],
        {"maxbytes": 32 << 20, "maxconns": 99, "num_threads": 2, "binding_protocol": "ascii",
         "item_size_max": 2 << 20, "flush_enabled": "no"}, ""),
    "letters run together": (["-MCc99", "-t2"], {"maxconns": 99, "evictions": "off"}, ""),
    "a value for verbose": (["--verbose=3"], {"verbosity": 1}, ""),
    "numbers with more after them": (
        ["-m", "32.5", "-c", "99,", "-t", "+2", "-I", "2.5m", "-U", "off", "-o", "idle_timeout=9s"],
        {"maxbytes": 32 << 20, "maxconns": 99, "num_threads": 2, "item_size_max": 2 << 20,
         "idle_timeout": 9}, 'reading -c "99," as 99'),
    "negative numbers": (["-b", "-1", "-o", "idle_timeout=-1"], {}, 'ignoring -b "-1"'),
    "no backlog": (["-b", "0"], {"tcp_backlog": 0}, ""),
    "a long delimiter": (["-D", "/:"], {"stat_key_prefix": "/"}, "reading -D"),
    "a value that begins with a dash": (["-D", "-c"], {"stat_key_prefix": "-"}, "reading -D"),
    "the last UDP port counts": (["-U", "11211", "-U", "0"], {"udpport": 0}, ""),
    "values for switches": (["-o", "track_sizes=yes,no_hashexpand=1,"], {"track_sizes": "yes"},
                            "hashexpand"),
    "extstore's tuning with no extstore": (["-o", "ext_item_size=64,ext_threads=2"], {},
                                           "ext_threads"),
    "seccomp": (["-o", "drop_privileges"], {}, "no seccomp filter"),
}


@contextlib.contextmanager
def memcached_with(flags, folder):
    port = free_port()
    program = os.environ.get("SKERRY_MEMCACHED", "memcached")
    process = subprocess.Popen([program, "-u", "root", "-l", "127.0.0.1", "-p", str(port), *flags],
                               cwd=folder)
    try:
        wait_until(lambda: accepts(port) or process.poll() is not None)
        with Client(port) as client:
            yield client
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def as_memcached(programs, tmp_path):
    (tmp_path / "memcached").symlink_to(programs.folder / "skerry")
    return tmp_path / "memcached"


@pytest.mark.parametrize("case", COMMAND_LINES)
def test_skerry_starts_and_serves_where_memcached_does(start, tmp_path, case):
    flags, expected, words = COMMAND_LINES[case]
    server = start(*flags)
    with server.connect() as client, memcached_with(flags, tmp_path) as reference:
        assert client.set(b"k", b"v") == b"STORED" and client.get(b"k") == b"v"
        ours, theirs = client.stats(b"settings"), reference.stats(b"settings")
    assert {name: ours[name] for name in expected} == expected
    assert words in server.log()
    if "using -t" not in words:
        assert {name: theirs[name] for name in expected} == expected


def test_a_value_of_half_the_memory_is_stored_with_fewer_threads(start):
    with start("-m", 32, "-I", "16m", "-t", 4).connect() as client:
        for letter in b"a", b"b":
            assert client.set(b"k", letter * (15 << 20)) == b"STORED"
            assert client.get(b"k") == letter * (15 << 20)


@pytest.mark.unsanitized
def test_a_thread_for_each_core_of_a_large_host(start):
    server = start("-m", 256, "-t", 96)
    assert "using -t 64 in place of 96" in server.log() and "-t 64" in server.start_line
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED" and client.stats()["threads"] == 64


def test_more_memory_than_the_machine_has_is_lowered(programs):
    result = programs.run("skerry", "--check-config", "-m", 2_000_000_000)
    assert result.returncode == 0, result.stderr
    used = int(re.findall(r"using -m (\d+) in place of", result.stderr)[-1])
    assert 0 < used << 20 < os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE")


def test_memory_that_cannot_be_locked_is_only_a_warning(start):
    limited = ["prlimit", "--memlock=65536"]
    if os.geteuid() == 0:
        limited += ["setpriv", "--bounding-set=-ipc_lock,-sys_resource"]
    server = start("-k", wrapper=limited)
    assert "ignoring -k" in server.log()
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED"


@pytest.mark.parametrize("flags, words", [
    (["--li"], "could be --license or --listen or --listen-backlog"),
    (["--threds=2"], "The nearest is --threads"), (["-q"], 'no flag "-q"'),
    (["--zzyzx"], 'no flag "--zzyzx". See --help'), (["-t", "0"], "from 1 to 64"),
    (["-o", "no_cache"], "--no-cache needs --backing"),
    (["-m"], "-m needs a value"), (["-t", "many"], '"many"'), (["-Y", ""], "-Y takes"),
    (["-o", "ssl_verify_mode=two"], '"two"'), (["-o", "proxy_config=routes.lua"], "--backends"),
    (["--backends", "127.0.0.1:1", "127.0.0.1:2"], '"127.0.0.1:2" after --backends belongs to no'),
    (["--insecure", "false"], "takes no separate value")])
def test_what_memcached_refuses_or_skerry_lacks_is_refused(refusal, flags, words):
    assert words in refusal(*flags)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root heeds -u")
def test_an_empty_user_does_not_leave_it_root(refusal):
    assert "-u is empty" in refusal("-u", "")


@pytest.mark.parametrize("flag", ["-l", "-s"])
def test_an_empty_address_does_not_open_it_to_other_hosts(start, as_memcached, flag):
    server = start(flag, "", program=as_memcached, wrapper=namespace(
        "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"))
    assert f"listening on 127.0.0.1:{server.port} (loopback only" in server.start_line
    assert f'ignoring {flag} ""' in server.log()


def test_under_memcacheds_name_its_version_comes_first(programs, start, as_memcached):
    with start().connect() as client:
        line = "memcached " + client.ask(b"version\r\n").decode().split()[1] + "\n"
    for flag in "-V", "--version", "--vers":
        assert subprocess.check_output([as_memcached, flag], text=True) == line
    usage = subprocess.check_output([as_memcached, "-h", "--no-such-flag"], text=True)
    assert usage == line + programs.run("skerry", "-h").stdout
    assert programs.run("skerry", "-V").stdout.startswith("skerry ")


def test_a_unix_socket_accepts_as_soon_as_its_file_exists(programs, name, tmp_path):
    # The start cannot finish until the passwords come through this pipe.
    path, held = tmp_path / "socket", tmp_path / "passwords"
    os.mkfifo(held)
    writer = os.open(held, os.O_RDWR)
    process = programs.spawn("skerry", "--name", name, "-s", path, "-Y", held)
    try:
        wait_until(path.exists)
        # Its first child checks the settings, and is started after the socket is made.
        wait_until(lambda: children_of(process.pid))
        with Client(path) as client:
            (tmp_path / "real").write_text("ann:s3cret\n")
            os.write(writer, b"ann:s3cret\n")
            wait_until(lambda: not select.select([writer], [], [], 0)[0])
            (tmp_path / "real").replace(held)
            os.close(writer)
            assert client.set(b"login", b"ann s3cret") == b"STORED"
    finally:
        process.kill()
        process.communicate(timeout=MAX_WAIT)


def test_the_kernel_may_choose_the_port(start, tmp_path):
    ports = tmp_path / "ports"
    first = start("-p", -1, env={**os.environ, "MEMCACHED_PORT_FILENAME": str(ports)})
    port = int(re.fullmatch(r"TCP INET: (\d+)\n", ports.read_text())[1])
    second = start("-l", "127.0.0.1:0")
    assert f"127.0.0.1:{port} " in first.start_line and first.name != second.name
    for each in port, int(re.search(r"127.0.0.1:(\d+)", second.start_line)[1]):
        with Client(each) as client:
            assert client.set(b"k", b"v") == b"STORED"


def test_flags_for_tcp_do_not_stop_a_unix_socket(start, pki, tmp_path):
    server = start("-s", tmp_path / "socket", "-U", 11211, *pki.flags())
    assert "the Unix socket has no TLS" in server.log()
    with Client(tmp_path / "socket") as client:
        assert client.set(b"k", b"v") == b"STORED"
