"""A plain NBD client, which can also send invalid requests."""

import socket
import struct
from pathlib import Path

from harness import MAX_WAIT

READ, WRITE, DISCONNECT, FLUSH, TRIM, CACHE, WRITE_ZEROES = range(7)
FUA, NO_HOLE = 1, 2
EXPORT_NAME, ABORT, LIST, STARTTLS, INFO, GO = 1, 2, 3, 5, 6, 7
ACK, UNSUPPORTED, INVALID, UNKNOWN, TOO_BIG = 1, 2**31 + 1, 2**31 + 3, 2**31 + 6, 2**31 + 9


class Nbd:
    def __init__(self, place, export=b""):
        """`place` is a port or a path. With no export, the negotiation is left to the caller."""
        is_path = isinstance(place, Path)
        self.socket = socket.socket(socket.AF_UNIX if is_path else socket.AF_INET)
        self.socket.settimeout(MAX_WAIT)
        self.socket.connect(str(place) if is_path else ("127.0.0.1", place))
        self.replies = self.socket.makefile("rb")
        assert self.replies.read(18) == b"NBDMAGICIHAVEOPT\0\3"
        self.socket.sendall(struct.pack(">I", 3))
        if export is not None:
            answers = self.option(GO, struct.pack(">I", len(export)) + export + b"\0\0")
            assert answers[-1][0] == ACK
            self.size, = struct.unpack(">2xQ2x", answers[0][1])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.replies.close()
        self.socket.close()

    def option(self, number, data=b"", length=None):
        """Returns the (type, data) of each answer."""
        self.socket.sendall(b"IHAVEOPT" + struct.pack(">II", number, length or len(data)) + data)
        answers = []
        while not answers or ACK < answers[-1][0] < 2**31:
            kind, size = struct.unpack(">12xII", self.replies.read(20))
            answers.append((kind, self.replies.read(size)))
        return answers

    def send(self, kind, offset=0, length=0, data=b"", flags=0, cookie=7):
        self.socket.sendall(struct.pack(">IHHQQI", 0x25609513, flags, kind, cookie, offset,
                                        length or len(data)) + data)

    def error(self):
        """Returns the next reply's error number, or 0."""
        magic, error = struct.unpack(">II8x", self.replies.read(16))
        assert magic == 0x67446698
        return error

    def ask(self, *request, **options):
        self.send(*request, **options)
        return self.error()

    def read(self, offset, length):
        assert self.ask(READ, offset, length) == 0
        return self.replies.read(length)

    def write(self, offset, data, flags=0):
        assert self.ask(WRITE, offset, data=data, flags=flags) == 0

    def is_closed(self):
        try:
            return self.replies.read(1) == b""
        except ConnectionResetError:
            return True
