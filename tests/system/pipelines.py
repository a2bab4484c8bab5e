"""A segment whose cached and frontends the test starts by hand."""

import os
import socket
import subprocess
from pathlib import Path

from harness import MAX_WAIT, Client, log_file, wait_until


class Peer:
    def __init__(self, command, **popen):
        self.errors = log_file()
        self.process = subprocess.Popen(list(map(str, command)), stderr=self.errors, **popen)
        wait_until(lambda: "serving the port" in self.log() or self.process.poll() is not None)

    def log(self):
        return os.pread(self.errors.fileno(), 1 << 20, 0).decode()

    def wait(self):
        """A sanitizer's finding makes the status non-zero."""
        assert self.process.wait(MAX_WAIT) == 0, self.log()


class Pipeline:
    """A segment with no supervisor. The test holds the server socket, as a supervisor would."""

    def __init__(self, programs, name, cached_flags=("-m", 8)):
        self.programs, self.name, self.peers = programs, name, []
        assert programs.run("xseg", "create", name).returncode == 0
        self.handover_file = Path("/dev/shm") / f"skerry-{name}" / "frontend.handover"
        self.listener = socket.create_server(("127.0.0.1", 0), backlog=4096)
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.port = self.listener.getsockname()[1]
        self.cached = self.start("skerry-cached", "-t", 1, *cached_flags)

    def start(self, program, *flags, wrapper=(), **popen):
        command = [*wrapper, self.programs.folder / program, "--segment", self.name, "-v",
                   *flags]
        self.peers.append(Peer(command, **popen))
        return self.peers[-1]

    def by_hand(self, *flags):
        return self.start("skerry-frontend", "--next", "cached", *flags)

    def frontend(self, *flags, also=(), **popen):
        """Starts a frontend, which takes over from the current one if there is one."""
        fds = [listener.fileno() for listener in (self.listener, *also)]
        peer = self.start("skerry-frontend", "--next", "cached", "--take-over", *flags,
                          *(f"--listen-fd={fd}" for fd in fds), pass_fds=fds, **popen)
        assert peer.process.poll() is None, peer.log()
        return peer

    def connect(self):
        return Client(self.port)

    def stop(self):
        self.listener.close()
        try:
            for peer in reversed(self.peers):
                if peer.process.returncode is None:
                    peer.process.terminate()
                    peer.wait()
        finally:
            for peer in self.peers:
                peer.process.kill()
                peer.process.wait()
