"""Real servers and a plain client for the system tests."""

import collections
import contextlib
import ctypes
import errno
import fcntl
import json
import os
import random
import re
import select
import signal
import socket
import struct
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from bench.network import Network

MAX_WAIT = 120  # Seconds. It only bounds how long a failure takes.

# These have the same numbers on every architecture.
IO_URING_SETUP, IO_URING_REGISTER = 425, 427

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can do this")


def seeded_random(seed):
    """Makes the same choices in every run, unless SKERRY_SEED asks for others."""
    base = int(os.environ.get("SKERRY_SEED", 0))
    return random.Random(f"{base} {seed}" if base else seed)


def wait_until(condition):
    deadline = time.monotonic() + MAX_WAIT
    pause = 0.005
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause := min(1.3 * pause, 0.2))
    return result


port_claims = collections.deque()


def free_port():
    """Returns a TCP port below the kernel's ephemeral range. An abstract socket that is named after
    the port reserves it against tests that run in parallel."""
    while True:
        port = random.SystemRandom().randrange(15000, 32000)
        claim = socket.socket(socket.AF_UNIX)
        port_claims.append(claim)
        if len(port_claims) > 64:
            port_claims.popleft().close()
        with contextlib.suppress(OSError):
            claim.bind(f"\0skerry-test-port-{port}")
            socket.create_server(("127.0.0.1", port)).close()
            return port


def accepts(port, host="127.0.0.1"):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def status_of(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return {name: value.split() for name, _, value in (line.partition(":") for line in lines)}


def children_of(pid):
    return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


def has_killed_descendant(pid):
    """Whether a process below this one has ended or was sent SIGKILL, and its parent has yet to
    notice. The signal stays pending until then."""
    try:
        for child in children_of(pid):
            status = status_of(child)
            is_killed = int(status["ShdPnd"][0], 16) >> (signal.SIGKILL - 1) & 1
            if is_killed or status["State"][0] == "Z" or has_killed_descendant(child):
                return True
    except (FileNotFoundError, ProcessLookupError):
        return is_running(pid)  # A child has just ended, so look again.
    return False


def holds_table_lock(pid):
    """Whether the process has locked byte 1 of a segment's control file."""
    for info in Path(f"/proc/{pid}/fdinfo").glob("*"):
        with contextlib.suppress(OSError):
            if re.search(r"^lock:.* WRITE .* 1 \d+$", info.read_text(), re.M):
                return True
    return False


@contextlib.contextmanager
def stopped(pid):
    """Keeps a process stopped for a `with` block. It is never stopped while it holds the table
    lock, since that would block every tool."""
    def stops():
        os.kill(pid, signal.SIGSTOP)
        tasks = Path(f"/proc/{pid}/task")
        wait_until(lambda: all(status_of(task.name)["State"][0] == "T" for task in tasks.iterdir()))
        if holds_lock := holds_table_lock(pid):
            os.kill(pid, signal.SIGCONT)
        return not holds_lock

    try:
        wait_until(stops)
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):  # The test may have killed it.
            os.kill(pid, signal.SIGCONT)


def stats_of(server, kind=b""):
    with server.connect() as client:
        return client.stats(kind)


def namespace(flags, *command):
    """Returns a wrapper command that runs its arguments in new namespaces, or skips the test."""
    wrapper = ["unshare", *flags.split(), *([] if os.geteuid() == 0 else ["--map-root-user"]),
               *command]
    if subprocess.run([*wrapper, "true"], capture_output=True).returncode != 0:
        pytest.skip("this machine allows no such namespace")
    return wrapper


def network_of(hosts):
    """Returns a Network, or skips the test."""
    namespace("--net")
    return Network(hosts)


def small_shm(size):
    return namespace("--mount", "sh", "-c",
                     f'mount -t tmpfs -o size={size} tmpfs /dev/shm && exec "$@"', "sh")


def forbid_io_uring():
    """Installs a seccomp filter that fails io_uring's calls, as container runtimes do."""
    steps = [(0x20, 0, 0, 0),  # Load the call's number.
             (0x35, 0, 2, IO_URING_SETUP),  # If it is at least this
             (0x25, 1, 0, IO_URING_REGISTER),  # and not above this,
             (0x06, 0, 0, 0x50000 | errno.EPERM),  # fail it;
             (0x06, 0, 0, 0x7fff0000)]  # else allow it.
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    libc = ctypes.CDLL(None, use_errno=True)
    assert libc.prctl(38, 1, 0, 0, 0) == 0  # PR_SET_NO_NEW_PRIVS
    assert libc.prctl(22, 2, struct.pack("HP", len(steps), ctypes.addressof(code)), 0, 0) == 0
    assert libc.syscall(IO_URING_SETUP, 1, None) == -1 and ctypes.get_errno() == errno.EPERM


def store_command(key, value, verb=b"set", flags=0, exptime=0):
    return b"%s %s %d %d %d\r\n%s\r\n" % (verb, key, flags, exptime, len(value), value)


class Client:
    def __init__(self, port, host="127.0.0.1", tls=None):
        """`port` may be the path of a Unix socket, and `tls` an ssl.SSLContext."""
        if isinstance(port, Path):
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.connect(str(port))
        else:
            self.socket = socket.create_connection((host, port))
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.settimeout(MAX_WAIT)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="localhost")
        self.replies = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.replies.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def line(self):
        return self.replies.readline().removesuffix(b"\r\n")

    def lines_until(self, last):
        """Yields the lines before `last`, and fails if the connection closes first."""
        line = None
        while received := self.replies.readline():
            if (line := received.removesuffix(b"\r\n")) == last:
                return
            yield line
        raise ConnectionError(f"the connection closed after {line!r}")

    def ask(self, data):
        self.send(data)
        return self.line()

    def set(self, key, value, **options):
        return self.ask(store_command(key, value, **options))

    def values(self):
        """Reads the reply to one get, as a list of (key, value)."""
        found = []
        while (line := self.line()) != b"END":
            word, key, _, size, *_ = line.split(b" ")
            assert word == b"VALUE", line
            found.append((key, self.replies.read(int(size))))
            assert self.replies.read(2) == b"\r\n"
        return found

    def get(self, key):
        self.send(b"get %s\r\n" % key)
        return dict(self.values()).get(key)

    def stats(self, kind=b""):
        self.send(b"stats %s\r\n" % kind)
        pairs = (line.decode().split(" ", 2)[1:] for line in self.lines_until(b"END"))
        return {name: int(value) if value.isdigit() else value for name, value in pairs}


class Programs:
    """Runs the programs in a folder. `polling` is a folder of faster builds, for reports only."""

    def __init__(self, folder, polling=None):
        self.folder = Path(folder).resolve()
        self.polling = Programs(polling) if polling else self

    def run(self, program, *arguments, wrapper=()):
        return subprocess.run([*wrapper, self.folder / program, *map(str, arguments)], text=True,
                              capture_output=True, timeout=MAX_WAIT)

    def spawn(self, program, *arguments):
        return subprocess.Popen([self.folder / program, *map(str, arguments)], text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def xseg(self, *arguments, **options):
        """Runs an `xseg` command that must succeed, and returns its output."""
        result = self.run("xseg", *arguments, **options)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def xseg_json(self, *arguments, **options):
        return json.loads(self.xseg(*arguments, "--json", **options))

    def xseg_refusal(self, *arguments, **options):
        result = self.run("xseg", *arguments, **options)
        assert result.returncode == 1 and result.stdout == "", result.stdout + result.stderr
        return result.stderr

    def report(self, name, **options):
        ports = self.polling.xseg_json("report", name, **options)["ports"]
        return {port["name"]: port for port in ports}

    def route(self, name):
        """The ports that the frontend's requests pass."""
        ports, route = self.report(name), ["frontend"]
        while following := ports[route[-1]]["next"]:
            route.append(following)
        return route[1:]


def log_file():
    """TemporaryFile ignores "a". Without O_APPEND, a process that logs just after a reader's seek
    would overwrite its first lines."""
    file = tempfile.TemporaryFile("w+")
    fcntl.fcntl(file, fcntl.F_SETFL, os.O_APPEND)
    return file


class Process:
    """A process whose standard error is kept."""

    def __init__(self, command, **popen):
        self.errors = log_file()
        self.process = subprocess.Popen(list(map(str, command)), stderr=self.errors, text=True,
                                        **popen)

    def log(self):
        self.errors.seek(0)
        return self.errors.read()

    def stop(self, number=signal.SIGTERM):
        """A sanitizer's finding in any process makes the status non-zero, or is in the log."""
        self.process.send_signal(number)
        assert self.process.wait(MAX_WAIT) == 0, self.log()
        assert "Sanitizer" not in self.log() and "runtime error" not in self.log(), self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Peer(Process):
    """A `skerry-KIND` that was started by hand, and serves its port."""

    def __init__(self, programs, segment, kind, port, flags, wrapper=(), **popen):
        super().__init__([*wrapper, programs.folder / f"skerry-{kind}", "--segment", segment,
                          "--port", port, *flags], **{"stdout": subprocess.DEVNULL, **popen})
        self.pid = self.process.pid

        def serves():
            assert self.process.poll() is None, self.log()
            found = programs.report(segment).get(port)
            return found and found["state"] == "serving" and (wrapper or found["pid"] == self.pid)

        wait_until(serves)


class Skerry(Process):
    """A running `skerry`. `wrapper` is a command that ends by running its arguments."""

    host = "127.0.0.1"

    def __init__(self, programs, flags, port=None, wrapper=(), user="root", program=None, **popen):
        self.programs = programs
        self.port = port or free_port()
        self.address = f"{self.host}:{self.port}"
        as_user = [] if user is None else ["-u", user]
        program = program or programs.folder / "skerry"
        super().__init__([*wrapper, program, "-p", self.port, *as_user, *flags],
                         stdout=subprocess.PIPE, **popen)
        select.select([self.process.stdout], [], [], MAX_WAIT)
        self.start_line = self.process.stdout.readline()
        assert self.start_line, self.log()
        self.name = self.start_line.split()[-1]
        self.folder = Path("/dev/shm") / f"skerry-{self.name}"

    def wait_until_kills_are_noticed(self):
        """If `skerry` first notices a peer's death during its own stop, that stop fails."""
        wait_until(lambda: self.process.poll() is not None
                   or not has_killed_descendant(self.process.pid))

    def stop(self, number=signal.SIGTERM):
        self.wait_until_kills_are_noticed()
        super().stop(number)

    def connect(self, **options):
        return Client(self.port, **{"host": self.host, **options})

    def peers(self):
        return {name: port["pid"] for name, port in self.programs.report(self.name).items()}

    def kill_and_await_successor(self, port, number=signal.SIGKILL):
        os.kill(pid := self.peers()[port], number)
        wait_until(lambda: (now := self.programs.report(self.name)[port])["pid"] != pid
                   and now["state"] == "serving")


class Memcached:
    def __init__(self, *flags, port=None, host="127.0.0.1", program="memcached", wrapper=()):
        self.port, self.host = port or free_port(), host
        as_root = ["-u", "root"] if os.geteuid() == 0 else []
        self.process = subprocess.Popen(
            [*wrapper, program, "-l", host, "-p", str(self.port), *as_root, *flags])
        wait_until(lambda: accepts(self.port, host))

    def connect(self, **options):
        return Client(self.port, self.host, **options)

    def stop(self):
        self.process.kill()
        self.process.wait()
