"""Real memcached servers, and a `skerry` that is a proxy to them."""

import contextlib
import itertools
import json
import os
import re
import signal
import socket
import subprocess
import threading

from harness import MAX_WAIT, Client, Memcached, Skerry, store_command, wait_until
from links import Relay, hang_up

config_numbers = itertools.count()


def keys_of(count, prefix=b"key"):
    return [b"%s-%d" % (prefix, i) for i in range(count)]


def store_all(server, keys, value, **options):
    with server.connect() as client:
        for first in range(0, len(keys), 1000):
            some = keys[first:first + 1000]
            client.send(b"".join(store_command(key, value, **options) for key in some))
            assert {client.line() for _ in some} == {b"STORED"}


def read_all(server, keys):
    with server.connect() as client:
        client.send(b"get %s\r\n" % b" ".join(keys))
        return dict(client.values())


def in_zones(servers, zones):
    return [f"{server.address} zone={zone}" for server, zone in zip(servers, zones)]


class Backend(Memcached):
    def __init__(self, *flags, **options):
        super().__init__("-m", "256", "-t", "2", *flags, **options)
        self.flags = flags
        self.address = f"{self.host}:{self.port}"

    def restart(self):
        self.stop()
        self.__init__(*self.flags, port=self.port, host=self.host)

    def state_of(self, key):
        """Returns the key's value, flags and seconds to live, or None."""
        with self.connect() as client:
            line = client.ask(b"mg %s v f t u\r\n" % key)
            found = re.fullmatch(rb"VA (\d+) f(\d+) t(-?\d+)", line)
            return found and (client.replies.read(int(found[1])), int(found[2]), int(found[3]))


class UnixBackend:
    def __init__(self, path):
        self.path, self.address = path, str(path)
        as_root = ["-u", "root"] if os.geteuid() == 0 else []
        self.process = subprocess.Popen(["memcached", "-s", path, *as_root])

        def accepts():
            with socket.socket(socket.AF_UNIX) as probe:
                return probe.connect_ex(self.address) == 0

        wait_until(accepts)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def connect(self):
        return Client(self.path)


class Interceptor(Relay):
    """A relay in front of a server. `hook` sees what clients send before the server does. It may
    return a reply in the server's place, or raise OSError to hang up. `edit` rewrites replies."""

    def __init__(self, server, hook, edit=lambda data: data):
        self.hook, self.edit = hook, edit
        super().__init__(server.port)
        self.address = f"127.0.0.1:{self.port}"

    def pump(self, direction, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                if direction == "back":
                    sink.sendall(self.edit(data))
                elif reply := self.hook(data):
                    source.sendall(reply)
                else:
                    sink.sendall(data)
        hang_up(sink)


def once(marker, action):
    """A hook that runs the action when the marker is first sent."""
    pending = [action]
    return lambda data: pending.pop()() if pending and marker in data else None


class DelayRelay(Relay):
    """A relay in front of a server that can delay the writes on one connection while others run."""

    def __init__(self, target):
        self.may_write, self.connections, self.held_writes = threading.Event(), 0, 0
        self.may_write.set()
        super().__init__(target)
        self.address = f"127.0.0.1:{self.port}"

    @contextlib.contextmanager
    def holding_writes(self):
        self.may_write.clear()
        yield
        self.may_write.set()

    def pump(self, direction, source, sink):
        self.connections += direction == "out"
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if data.startswith(b"ms ") and not data.startswith(b"ms skerry:proxies"):
                    self.held_writes += not self.may_write.is_set()
                    self.may_write.wait()
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_WR)


class Proxied(Skerry):
    """A `skerry` that is a proxy, with its list of servers in a file. Unless the test says
    otherwise, no server is ever ejected for being slow."""

    def __init__(self, programs, folder, servers, flags, **options):
        self.config = folder / f"proxy-{next(config_numbers)}.toml"
        self.write_list(servers)
        super().__init__(programs, ["--config", self.config, "--backend-timeout", MAX_WAIT,
                                    "--request-timeout", 0, *flags], **options)

    def write_list(self, servers):
        entries = [getattr(server, "address", server) for server in servers]
        self.config.write_text(f"backends = {json.dumps(entries, indent=2)}\n")

    def report(self):
        return self.programs.report(self.name)["proxy"]

    def servers(self):
        details = wait_until(lambda: self.report().get("details"))
        return {server["address"]: server for server in details["servers"]}

    def wait_until_all_are_up(self):
        wait_until(lambda: {server["state"] for server in self.servers().values()} == {"up"})

    def wait_until_out(self, server):
        wait_until(lambda: self.servers()[server.address]["state"] == "down")

    def die_with_host(self):
        """Kills all its processes, and removes its record."""
        pids = [*self.peers().values()]
        self.process.send_signal(signal.SIGSTOP)
        for pid in [*pids, self.process.pid]:
            os.kill(pid, signal.SIGKILL)
        self.process.wait()
        wait_until(lambda: self.programs.run("xseg", "destroy", self.name).returncode == 0)

    def reload(self, servers):
        reloads = self.log().count("to reload its settings")
        self.write_list(servers)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.log().count("to reload its settings") > reloads)
