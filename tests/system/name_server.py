"""A name server that a test runs, and a way to make a program use it."""

import contextlib
import random
import socket
import struct
import threading

import pytest

from harness import namespace

A, AAAA, SRV = 1, 28, 33


def record_of(value):
    """Returns the type and the data for an address, or for a pair of host and port."""
    if isinstance(value, tuple):
        labels = b"".join(bytes([len(each)]) + each.encode() for each in value[0].split("."))
        return SRV, struct.pack(">3H", 0, 0, value[1]) + labels + b"\0"
    if ":" in value:
        return AAAA, socket.inet_pton(socket.AF_INET6, value)
    return A, socket.inet_aton(value)


class NameServer:
    """Answers from `records`, which maps a name to an address, or to a list of what `record_of`
    takes. It ignores names in `ignored`."""

    def __init__(self, udp, tcp):
        self.udp, self.tcp = udp, tcp
        self.records, self.ignored, self.asked, self.truncates = {}, set(), [], False
        for serve in self.serve_udp, self.serve_tcp:
            threading.Thread(target=serve, daemon=True).start()

    def answer(self, query, truncated=False):
        end, labels = 12, []
        while size := query[end]:
            labels.append(query[end + 1:end + 1 + size].decode())
            end += 1 + size
        self.asked.append(name := ".".join(labels))
        if name in self.ignored:
            return None
        values = self.records.get(name) or []
        records = [struct.pack(">HHHIH", 0xc00c, kind, 1, 0, len(data)) + data
                   for kind, data in map(record_of, [values] if isinstance(values, str) else values)
                   if kind == query[end + 2] and not truncated]
        flags = 0x8180 | (0x200 if truncated else 0 if values else 3)
        return query[:2] + struct.pack(">5H", flags, 1, len(records), 0, 0) \
            + query[12:end + 5] + b"".join(records)

    def serve_udp(self):
        with contextlib.suppress(OSError):
            while True:
                query, client = self.udp.recvfrom(512)
                if reply := self.answer(query, self.truncates):
                    self.udp.sendto(reply, client)

    def serve_tcp(self):
        with contextlib.suppress(OSError):
            while True:
                with self.tcp.accept()[0] as client, client.makefile("rb") as queries:
                    while size := queries.read(2):
                        reply = self.answer(queries.read(int.from_bytes(size, "big")))
                        client.sendall(struct.pack(">H", len(reply)) + reply)


@contextlib.contextmanager
def name_server():
    address = (f"127.53.{random.randrange(256)}.{random.randrange(1, 255)}", 53)
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        try:
            udp.bind(address)
        except PermissionError:
            pytest.skip("only root can run a name server on port 53")
        with socket.create_server(address) as tcp:
            yield NameServer(udp, tcp)


def resolving_by(dns, folder):
    """Returns a wrapper for a program whose files in /etc are those in `folder`."""
    (folder / "hosts").write_text("")
    (folder / "nsswitch.conf").write_text("passwd: files\nhosts: files dns\n")
    (folder / "resolv.conf").write_text(f"nameserver {dns.udp.getsockname()[0]}\n")
    return namespace("--mount", "sh", "-c", 'for f in hosts nsswitch.conf resolv.conf; do '
                     'mount --bind "$0/$f" /etc/$f || exit; done; exec "$@"', folder)
