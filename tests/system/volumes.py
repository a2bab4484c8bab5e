"""Servers with a volume, and what their stores hold."""

import contextlib
import os
import resource
import signal

from harness import children_of, free_port, is_running, wait_until
from nbd_client import Nbd

MIB = 1 << 20
# Nothing is flushed unless something asks for it.
NO_FLUSH = ("--write-policy", "writeback", "--dirty-age", 1800, "--dirty-share", 100)


class Disk:
    """A `skerry` that exports disk0, in objects of 1 MiB."""

    def __init__(self, start, folder, name, flags, size="16M", **options):
        self.folder, self.name, self.port = folder, name, free_port()
        self.uri = f"nbd://127.0.0.1:{self.port}"
        self.server = start("--backing", folder, "--name", name, "--nbd", f"127.0.0.1:{self.port}",
                            "--volume", f"disk0:{size}", "--object-size", "1m", *flags, **options)
        self.programs = self.server.programs

    def connect(self):
        return Nbd(self.port)

    def report(self, port):
        return self.programs.report(self.name)[port]

    def xseg(self, command, *arguments):
        return self.programs.xseg(command, self.name, *arguments)

    def stored(self, offset, length):
        """Returns bytes from the store itself. The range must lie within one object."""
        path = self.folder / "objects" / f"disk0.{offset // MIB:08x}"
        data = path.read_bytes() if path.exists() else b""
        return data[offset % MIB:][:length].ljust(length, b"\0")

    def kill(self, port):
        """Kills a peer, and waits until its port serves again."""
        pid = self.report(port)["pid"]
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: (now := self.report(port))["pid"] != pid and now["state"] == "serving")

    def crash(self):
        peers = children_of(self.server.process.pid)
        self.server.kill()
        wait_until(lambda: not any(map(is_running, peers)))

    @contextlib.contextmanager
    def failing(self):
        """For a `with` block, filed's writes fail beyond the first half of an object."""
        pid = self.report("filed")["pid"]
        before = resource.prlimit(pid, resource.RLIMIT_FSIZE, (512 << 10, resource.RLIM_INFINITY))
        try:
            yield
        finally:
            with contextlib.suppress(ProcessLookupError):
                resource.prlimit(pid, resource.RLIMIT_FSIZE, before)
