"""Pipelined requests in the text protocol, and their replies."""

import socket
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from .commands import MISS, Request
from .model import Violation

MAX_WAIT = 120  # Seconds. It only bounds how long a failure takes.


class Reply(NamedTuple):
    text: bytes  # As Command.effect gives it, or an error.
    token: int | None = None  # A hit's CAS value, after `gets`.


class Connection:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), MAX_WAIT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")
        # A server stops reading from a client that does not read, so another thread sends.
        self.sender = ThreadPoolExecutor(1)

    def close(self) -> None:
        self.replies.close()
        self.socket.close()
        self.sender.shutdown(wait=False)

    def exchange(self, requests: Sequence[Request], get_verb: bytes) -> Iterator[Reply]:
        """Returns a reply for each command, or raises ConnectionError."""
        self.sender.submit(self.socket.sendall, b"".join(
            b"%s %s\r\n" % (get_verb, b" ".join(command.text for command in request))
            if request[0].is_get else request[0].text for request in requests))
        for request in requests:
            yield from self._values(request) if request[0].is_get else [Reply(self._line())]

    def _values(self, request: Request) -> list[Reply]:
        """An error stands for all the keys after the last hit."""
        keys = [command.text for command in request]
        replies: list[Reply] = []
        while (line := self._line()).startswith(b"VALUE "):
            _, key, flags, size, *token = line.split()
            value = self.replies.read(int(size))
            if self._line() or key not in keys[len(replies):]:
                raise Violation(f"{line!r} is out of place, or its value has another length")
            replies += [Reply(MISS)] * (keys.index(key) - len(replies))
            replies.append(Reply(flags + b" " + value, int(token[0]) if token else None))
        if line != MISS and len(replies) == len(keys):
            raise Violation(f"{line!r} came after the last value")
        return replies + [Reply(line)] * (len(keys) - len(replies))

    def _line(self) -> bytes:
        line = self.replies.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionResetError("the server closed the connection")
        return line[:-2]
