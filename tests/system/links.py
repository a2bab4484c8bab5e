"""Two servers with a link between them, a relay that injects faults, and a fake bridge."""

import contextlib
import ctypes
import random
import socket
import struct
import threading
import time
from collections import namedtuple

from harness import MAX_WAIT, free_port, wait_until

HELLO, BEAT, DATA, CLOSING = 1, 2, 3, 4
CLIENT, CONTROL, COPY, BULK = range(4)
GET, SET, ASK, PING = 0, 3, 21, 22
OK, NOT_FOUND, DENIED = 1, 2, 9

FRAME = struct.Struct("<IBBHQ")
REQUEST = struct.Struct("<BBHIBBBxIQQ")
TRAITS = {GET: 52, SET: 76, ASK: 51, PING: 19}
REPLY = struct.Struct("<BBHIBB2xIIIQQ")
Reply = namedtuple("Reply", "traffic id status value")
# Long enough that a loaded machine is never taken for a silent one.
LONG_TIMEOUT = ("--link-timeout", MAX_WAIT)

xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
xxh3.argtypes, xxh3.restype = (ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64), ctypes.c_uint64


def preamble(lowest=1, highest=1):
    return b"SKYLINK\n" + struct.pack("<HH", lowest, highest)


def request(number, op, key=b"", value=b"", room=100, fencing_token=0):
    room = max(room, len(value))
    return REQUEST.pack(3, len(key), number, len(value), op, TRAITS.get(op, 3), 8, room, 0,
                        fencing_token) + bytes(8) + key + value


class LinkEnd:
    """A server, and the bridge that is started on it."""

    def __init__(self, server, join):
        self.server, self.join, self.programs = server, join, server.programs
        self.connect, self.name = server.connect, server.name

    def start_bridge(self, *flags):
        """With no flags, it reuses those of the last start."""
        self.flags = flags or self.flags
        self.bridge = self.join(self.name, "synapsed", "bridge", "-t", 3, *LONG_TIMEOUT,
                                *self.flags)

    def listen(self, *flags, exported="cached"):
        self.link_port = free_port()
        self.start_bridge("--listen", f"127.0.0.1:{self.link_port}", "--next", exported, *flags)
        return self

    def dial(self, port, *flags, host="127.0.0.1"):
        self.start_bridge("--connect", f"{host}:{port}", *flags)
        return self

    def route_clients_across(self, port="frontend"):
        self.xseg("set-next", port, "bridge")
        return self

    def xseg(self, command, *arguments):
        return self.programs.xseg(command, self.name, *arguments)

    def report(self, port="bridge"):
        return self.programs.report(self.name)[port]

    def longest_wait_us(self):
        """The oldest request's age. It sends the bridge no request, since that may be stopped."""
        frame = self.programs.xseg_json("top", self.name, "--count", 1, "--interval", "10ms")
        return max(port["requests"]["oldest_us"] for port in frame["ports"])

    def links(self):
        answer = self.programs.xseg_json("ask", self.name, "bridge", "links")["answer"]
        return {link["link"]: link for link in answer["links"]}

    def wait_for_link(self, number=0, **expected):
        expected = expected or {"state": "up"}
        wait_until(lambda: expected.items() <= self.links().get(number, {}).items())

    def wait_for_log(self, words):
        wait_until(lambda: words in self.bridge.log())


class Relay:
    """Forwards a link's bytes. `tamper` injects a fault at the next data frame."""

    def __init__(self, target, is_plain=True):
        self.target, self.is_plain = target, is_plain
        self.listener = socket.create_server(("127.0.0.1", free_port()))
        self.port = self.listener.getsockname()[1]
        self.plans = {"out": [], "back": []}
        self.sockets, self.keep_open, self.seen = [], set(), bytearray()
        threading.Thread(target=self.accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in [self.listener, *self.sockets]:
            hang_up(each)
            each.close()

    def tamper(self, direction, action):
        """`action(frame, source, sink)` gets the next data frame, and ends the relaying of that
        direction. Returns an event that is set afterwards."""
        self.plans[direction].append((action, done := threading.Event()))
        return done

    def accept(self):
        with contextlib.suppress(OSError):
            while near := self.listener.accept()[0]:
                self.sockets += [near, far := socket.socket()]
                far.connect(("127.0.0.1", self.target))
                for way in (("out", near, far), ("back", far, near)):
                    way[2].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self.pump, args=way, daemon=True).start()

    def pump(self, direction, source, sink):
        with contextlib.suppress(OSError, struct.error), source.makefile("rb") as stream:
            while not self.is_plain and (data := stream.read1()):
                self.seen += data
                sink.sendall(data)
            sink.sendall(stream.read(len(preamble())))
            while header := stream.read(FRAME.size):
                size, kind, *_ = FRAME.unpack(header)
                frame = header + stream.read(size)
                if kind == DATA and self.plans[direction]:
                    action, done = self.plans[direction].pop()
                    action(frame, source, sink)
                    return done.set()
                sink.sendall(frame)
        if sink not in self.keep_open:
            hang_up(sink)


def hang_up(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)


class FakeBridge:
    """The dialing side of a plain link, written from docs/synapsed.md. It sends one beat."""

    def __init__(self, port, name=b"fake", versions=(2, 2)):
        self.socket = socket.create_connection(("127.0.0.1", port), MAX_WAIT)
        self.stream = self.socket.makefile("rb")
        self.sent, self.received, self.data = 0, 0, [b""] * 4
        self.socket.sendall(preamble(*versions))
        assert self.stream.read(len(preamble())) == preamble(1, 2)
        self.send_frame(HELLO, struct.pack("<QqIIH", random.getrandbits(64), time.time_ns(),
                                           1 << 20, 1000 * MAX_WAIT, 0) + name)
        assert [self.read_frame()[0] for _ in range(2)] == [HELLO, BEAT]
        self.send_frame(BEAT, struct.pack("<qq", time.time_ns(), 0))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stream.close()
        self.socket.close()

    def send_frame(self, kind, body, traffic=CLIENT):
        check = xxh3(struct.pack("<IBB", len(body), kind, traffic), 6, 0) & 0xffff
        self.socket.sendall(
            FRAME.pack(len(body), kind, traffic, check, xxh3(body, len(body), self.sent)) + body)
        self.sent += 1

    def read_frame(self):
        size, kind, traffic, _, check = FRAME.unpack(self.stream.read(FRAME.size))
        body = self.stream.read(size)
        assert check == xxh3(body, size, self.received)
        self.received += 1
        return kind, traffic, body

    def send(self, messages, traffic=CLIENT):
        for start in range(0, len(messages), 100_000):
            self.send_frame(DATA, messages[start:start + 100_000], traffic)

    def reply(self):
        while True:
            for traffic, data in enumerate(self.data):
                if len(data) < REPLY.size:
                    continue
                _, _, number, size, status, *_ = REPLY.unpack_from(data)
                if len(data) >= (end := REPLY.size + size):
                    self.data[traffic] = data[end:]
                    return Reply(traffic, number, status, data[REPLY.size:end])
            kind, traffic, body = self.read_frame()
            self.data[traffic] += body if kind == DATA else b""
