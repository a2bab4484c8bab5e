"""`skerry cli`: as one command, on lines of standard input, and as a prompt on a terminal."""

import contextlib
import fcntl
import os
import pty
import select
import signal
import socket
import struct
import subprocess
import termios

import pytest

from backends import keys_of, read_all, store_all
from harness import MAX_WAIT, free_port, seeded_random, status_of, stopped, wait_until

ALL_BYTES = bytes(range(256)) + b"\r\nEND\r\n"
ODD_KEYS = [b"odd a", b"odd\r\nflush_all", b"odd\x1b[2J", b'odd"\\', b"odd\xff", "oddé".encode()]
UP, CTRL_C, CTRL_D = b"\x1b[A", b"\x03", b"\x04"


class Cli:
    def __init__(self, programs, address, *flags, **environment):
        self.command = [programs.folder / "skerry", "cli", "-s", address, *map(str, flags)]
        self.environment = {**os.environ, "LC_ALL": "C", "TERM": "xterm", **environment}

    def run(self, *words, given=b""):
        return subprocess.run([*self.command, *words], input=given, capture_output=True,
                              env=self.environment, timeout=MAX_WAIT, start_new_session=True)

    def output(self, *words, status=0, **options):
        result = self.run(*words, **options)
        assert (result.returncode, result.stderr) == (status, b"")
        return result.stdout

    def error(self, *words, status=1, **options):
        result = self.run(*words, **options)
        assert (result.returncode, result.stdout) == (status, b""), result.stderr
        return result.stderr.decode()


class Terminal(contextlib.AbstractContextManager):
    """Runs the program on a pseudo-terminal. `screen` is all that it has shown."""

    def __init__(self, cli, *words):
        self.side, other = pty.openpty()
        fcntl.ioctl(other, termios.TIOCSWINSZ, struct.pack("HHHH", 50, 500, 0, 0))
        self.process = subprocess.Popen(["setsid", "--ctty", *cli.command, *words], stdin=other,
                                        stdout=other, stderr=other, env=cli.environment)
        os.close(other)
        self.screen, self.seen = b"", 0
        self.prompt = cli.command[3].encode() + b"> "

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.side)

    def until(self, text):
        """Returns what is shown before `text` next is."""
        while (at := self.screen.find(text, self.seen)) < 0:
            assert select.select([self.side], [], [], MAX_WAIT)[0], self.screen
            self.screen += os.read(self.side, 65536)
        shown, self.seen = self.screen[self.seen:at], at + len(text)
        return shown

    def until_prompt(self):
        shown = self.until(self.prompt)
        wait_until(lambda: not termios.tcgetattr(self.side)[3] & termios.ICANON)
        return shown

    def type(self, keys):
        os.write(self.side, keys)

    def enter(self, line):
        """Returns the answer to a line."""
        self.type(line + b"\n")
        self.until(b"\n")
        return self.until_prompt().strip()


@pytest.fixture
def cli(programs, tmp_path):
    return lambda server, *flags, **environment: Cli(
        programs, getattr(server, "address", server), *flags, HOME=str(tmp_path), **environment)


@pytest.fixture(params=["skerry", "memcached"])
def server(request, start, backends):
    return start() if request.param == "skerry" else backends(1)[0]


def test_values_pass_through_a_script_byte_for_byte(cli, server):
    tool = cli(server)
    for value in b"", ALL_BYTES, seeded_random(1).randbytes(900_000):
        assert tool.output("set", "k", given=value) == b""
        assert read_all(server, [b"k"]) == {b"k": value} and tool.output("get", "k") == value
    tool.output("set", "--ttl", "500", "--flags", "4294967295", "--", "-k", "-a, b ")
    tool.output("set", "late", "", "--ttl", "5000000")
    with server.connect() as client:
        assert client.get(b"-k") == b"-a, b " and client.get(b"late") == b""
        assert client.ask(b"mg -k f\r\n") == b"HD f4294967295"
        for key, ttl in (b"-k", 500), (b"late", 5_000_000):
            assert ttl - MAX_WAIT < int(client.ask(b"mg %s t\r\n" % key)[4:]) <= ttl + 1
    assert tool.output("delete", "gone", "k", status=2) == b""
    assert tool.output("get", "k", status=2) == b""
    assert "too large" in tool.error("set", "k", given=bytes(2 << 20))
    assert b"\nmaxconns 1024\n" in tool.output("stats", "settings")
    assert "has no stats" in tool.error("stats", "nonsense")


def test_what_a_scan_prints_names_the_same_keys_again(cli, server):
    tool = cli(server)
    store_all(server, others := keys_of(2000), b"v")
    for key in ODD_KEYS:
        tool.output("set", key, "odd")
    assert tool.output("get", ODD_KEYS[1]) == b"odd"
    listed = tool.output("scan", "odd").splitlines()
    assert sorted(listed) == sorted([b'"odd a"', rb'"odd\r\nflush_all"', rb'"odd\x1b[2J"',
                                     b'odd"\\', rb'"odd\xff"', "oddé".encode()])
    tool.output(given=b"".join(b"delete %s\n" % key for key in listed))
    assert sorted(tool.output("scan").split()) == sorted(others)


def test_lines_run_until_the_first_failure(cli, skerry):
    lines = b"\xef\xbb\xbf# A note.\nset a 'x  y' --ttl=99\r\n\nget none\nget a\n"
    lines += b"set b \"\\x00\\n\"\nget b\n"
    assert cli(skerry).output(given=lines, status=2) == b"x  y\n\0\n\n"
    assert "line 2: a quote is not closed" in cli(skerry).error(
        given=b'set a 1\nset a "2\nset a 3\n', status=64)
    assert read_all(skerry, [b"a"]) == {b"a": b"1"}


def test_a_port_alone_is_on_loopback(programs, skerry):
    Cli(programs, str(skerry.port)).output("set", "near", "1")
    assert read_all(skerry, [b"near"]) == {b"near": b"1"}


def test_a_get_leaves_the_right_to_refresh_a_stale_item(cli, skerry):
    with skerry.connect() as client:
        assert client.set(b"stale", b"v") == b"STORED" and client.ask(b"md stale I\r\n") == b"HD"
        assert cli(skerry).output("get", "stale") == b"v"
        assert b"W" in client.ask(b"mg stale\r\n").split()


@pytest.mark.parametrize("words, cause", [
    (["fetch", "k"], "is no command"), (["get"], "get KEY"), (["set", "k", "a", "b"], "in quotes"),
    (["get", "k" * 251], "1 to 250 bytes"), (["get", " " * 187], "at most 186 bytes"),
    (["flush_prefix", ""], "1 to 250 bytes"), (["flush_prefix", "a\r\nflush_all"], "line end"),
    (["stats", "a\nflush_all"], "has no space"), (["get", "k", "--ttl", "5"], "only for set"),
    (["-u", "ann", "get", "k"], "SKERRY_PASSWORD")])
def test_wrong_arguments_are_named(cli, skerry, words, cause):
    assert cause in cli(skerry).error(*words, status=64)


def test_a_server_that_is_absent_silent_or_refusing_is_a_failure(cli, start, tmp_path):
    assert "cannot be reached" in cli(f"127.0.0.1:{free_port()}").error("get", "k")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "was silent" in cli("%s:%d" % silent.getsockname(), "--timeout", 0.1).error("stats")
    start("-X", "-s", path := tmp_path / "socket")
    assert "It was started with -X" in cli(str(path)).error("scan")


def test_flush_prefix_removes_only_that_prefix(cli, start):
    server = start()
    store_all(server, keys := [b"a:1", b"a:2", b"ab"], b"v")
    assert cli(server).output("flush_prefix", "a:") == b""
    assert list(read_all(server, keys)) == [b"ab"]


def test_memcached_is_said_to_lack_flush_prefix(cli, backends):
    assert "has no flush_prefix" in cli(*backends(1)).error("flush_prefix", "a:")


@pytest.mark.unsanitized
def test_a_scan_covers_a_whole_ring_and_a_proxys_servers(cli, new_ring, backends, proxied):
    for server in new_ring("--copies", 1).grow(2)[0], proxied(backends(3), "--replicas", 2):
        store_all(server, (keys := keys_of(200, b"in")) + keys_of(50, b"out"), b"v")
        assert sorted(cli(server).output("scan", "in").split()) == sorted(keys)


def test_tls_and_a_text_login(cli, start, pki, password_file):
    pki.issue_leaf("client")
    server = start("-Y", password_file, *pki.flags("ssl_verify_mode=2",
                                                   f"ssl_ca_cert={pki.folder}/authority.pem"))
    address = f"localhost:{server.port}"
    tls = ["--tls", "--tls-cert", pki.folder / "client.pem", "--tls-key", pki.folder / "client.key"]
    trusting = [*tls, "--tls-ca", pki.folder / "authority.pem"]
    cli(address, *trusting, "--login", password_file).output("set", "k", "v")
    assert cli(address, *trusting, "-u", "bob", SKERRY_PASSWORD="other").output("scan") == b"k\n"
    assert "wants a login" in cli(address, *trusting).error("get", "k")
    refusal = cli(address, *trusting, "-u", "bob", SKERRY_PASSWORD="s3cret").error("get", "k")
    assert "refused the login" in refusal and "s3cret" not in refusal
    assert "certificate" in cli(address, *tls).error("get", "k")
    assert "add --tls" in cli(address).error("get", "k")


@pytest.mark.parametrize("kind", ["skerry", "memcached"])
def test_sasl(cli, start, backends, sasl_environment, password_file, tmp_path, skerry, kind):
    text_port = free_port()
    if kind == "skerry":
        server = start("-S", "-l", f"127.0.0.1,proto[ascii]:127.0.0.1:{text_port}",
                       env=sasl_environment)
    else:
        (tmp_path / "memcached.conf").write_text(f"mech_list: plain\nsasldb_path: {tmp_path}/db\n")
        subprocess.run(["saslpasswd2", "-p", "-c", "-a", "memcached", "-f", tmp_path / "db", "ann"],
                       input=b"s3cret", check=True)
        server, = backends(1, "-S", wrapper=["env", f"SASL_CONF_PATH={tmp_path}"])
    tool = cli(server, "--sasl", "-u", "ann", SKERRY_PASSWORD="s3cret")
    tool.output("set", "k", "--ttl", "5000000", given=ALL_BYTES)
    assert tool.output("get", "k") == ALL_BYTES and b"\ncmd_set 1\n" in tool.output("stats")
    assert "binary protocol, which has no scan" in tool.error("scan")
    if kind == "skerry":
        assert cli(f"127.0.0.1:{text_port}", "--login", password_file).output("scan") == b"k\n"
    assert tool.output(given=b"delete k\nget k\n", status=2) == b""
    assert "Too large" in tool.error("set", "k", given=bytes(2 << 20))
    assert "refused the login" in cli(server, "--sasl", "-u", "ann",
                                      SKERRY_PASSWORD="wrong").error("stats")
    assert "add --sasl" in cli(server).error("stats")
    assert "not started with -S" in cli(skerry, "--sasl", "--login", password_file).error("stats")


def test_the_prompt_edits_remembers_and_shows_bytes_safely(cli, server, tmp_path):
    store_all(server, [b"evil"], "\x1b]0;x\x07\x9b\u202e\r".encode())
    with Terminal(cli(server)) as terminal:
        terminal.until_prompt()
        assert terminal.enter('set k "two wördz\x7fs"'.encode()) == b"OK"
        assert read_all(server, [b"k"]) == {b"k": "two wörds".encode()}
        assert terminal.enter(b"get evil") == rb'"\x1b]0;x\x07\xc2\x9b\xe2\x80\xae\r"'
        assert terminal.enter(b"get none") == b"(no item has the key none)"
        assert terminal.enter(b"scan ev") == b"evil\r\n(1 key)"
        assert b"is no command" in terminal.enter(b"typo")
        assert b"flush_prefix PREFIX" in terminal.enter(b" help")
        assert terminal.enter(b"get k") == "two wörds".encode()
        terminal.type(CTRL_D)
        assert terminal.process.wait(MAX_WAIT) == 0
    history = tmp_path / ".skerry_history"
    assert history.stat().st_mode & 0o777 == 0o600
    assert b"typo" not in history.read_bytes() and b"help" not in history.read_bytes()
    with Terminal(cli(server)) as terminal:
        terminal.until_prompt()
        assert terminal.enter(UP + UP) == b"evil\r\n(1 key)"
        terminal.type(b"quit\n")
        assert terminal.process.wait(MAX_WAIT) == 0
    with Terminal(cli(server), "get", "evil") as terminal:
        assert terminal.until(b"\n").startswith(rb'"\x1b')


def test_no_password_is_shown_or_goes_into_the_history(cli, start, password_file, tmp_path):
    server = start("-Y", password_file)
    with Terminal(cli(server)) as terminal:
        assert b"Type: login USER" in terminal.until_prompt()
        assert b"wants a login" in terminal.enter(b'set k "bob other"')
        assert b"write that as: login USER" in terminal.enter(b"login bob other")
        assert b"name alone" in terminal.enter(b"login bob:other")
        for password, answer in (b"s3cret?", b"refused the login"), (b"s3cret", b"OK"):
            terminal.type(b"login ann\n")
            terminal.until(b"Password for ann: ")
            assert answer in terminal.enter(password)
        assert terminal.enter(b"set kept v") == b"OK" and b"s3cret" not in terminal.screen
        history = (tmp_path / ".skerry_history").read_bytes()
        assert b"kept" in history and b"other" not in history and b"s3cret" not in history
    with Terminal(cli(server, "-u", "ann"), "get", "kept") as terminal:
        terminal.until(b"Password for ann: ")
        terminal.type(b"s3cret\n")
        assert terminal.until(b"v\r\n").strip() == b""


def test_the_prompt_outlasts_ctrl_c_and_a_lost_connection(cli, start, tmp_path):
    server = start("--request-timeout", 0)
    with Terminal(cli(server, "--history", "", "--timeout", 600)) as terminal:
        terminal.until_prompt()
        terminal.type(b"set k dropped")
        terminal.until(b"dropped")
        wait_until(lambda: status_of(terminal.process.pid)["State"][0] == "S")
        terminal.type(CTRL_C)
        terminal.until_prompt()
        assert terminal.enter(b"get k") == b"(no item has the key k)"
        with stopped(server.peers()["cached"]):
            terminal.type(b"set slow v\n")
            wait_until(lambda: server.programs.report(server.name)["cached"]["requests"]["queued"])
            terminal.type(CTRL_C)
            assert b"error: interrupted" in terminal.until_prompt()
        assert terminal.enter(b"set k v") == b"OK"
        os.kill(old := server.peers()["frontend"], signal.SIGKILL)
        wait_until(lambda: server.peers()["frontend"] != old)
        assert terminal.enter(b"get k") == b"v"
    assert not (tmp_path / ".skerry_history").exists()
