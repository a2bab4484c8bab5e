"""The name look-ups of a bridge and a ring's node, against a name server that the test runs."""

import contextlib
import random
import socket
import struct
import threading

import pytest

from harness import free_port, namespace, wait_until
from links import LinkEnd
from rings import contents, fill

TYPES = {socket.AF_INET: 1, socket.AF_INET6: 28}


class NameServer:
    """Answers from `records`, which maps a name to one address. It ignores names in `ignored`."""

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
        address, record = self.records.get(name), b""
        family = socket.AF_INET6 if ":" in (address or "") else socket.AF_INET
        if address and not truncated and query[end + 2] == TYPES[family]:
            data = socket.inet_pton(family, address)
            record = struct.pack(">HHHIH", 0xc00c, TYPES[family], 1, 0, len(data)) + data
        flags = 0x8180 | (0x200 if truncated else 0 if address else 3)
        return query[:2] + struct.pack(">5H", flags, 1, bool(record), 0, 0) \
            + query[12:end + 5] + record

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


@pytest.fixture
def dns():
    address = (f"127.53.{random.randrange(256)}.{random.randrange(1, 255)}", 53)
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        try:
            udp.bind(address)
        except PermissionError:
            pytest.skip("only root can run a name server on port 53")
        with socket.create_server(address) as tcp:
            yield NameServer(udp, tcp)


@pytest.fixture
def wrapper(dns, tmp_path):
    """Runs a program whose files in /etc are those in `tmp_path`."""
    (tmp_path / "hosts").write_text("")
    (tmp_path / "nsswitch.conf").write_text("passwd: files\nhosts: files dns\n")
    (tmp_path / "resolv.conf").write_text(f"nameserver {dns.udp.getsockname()[0]}\n")
    return namespace("--mount", "sh", "-c", 'for f in hosts nsswitch.conf resolv.conf; do '
                     'mount --bind "$0/$f" /etc/$f || exit; done; exec "$@"', tmp_path)


@pytest.fixture
def near(start, join, wrapper):
    """A bridge with no links."""
    side = LinkEnd(start(), join)
    side.bridge = join(side.name, "synapsed", "bridge", wrapper=wrapper)
    return side


@pytest.fixture
def far(start, join):
    return LinkEnd(start(), join).listen()


def open_link(side, number, target):
    side.xseg("ask", "bridge", "link", "open", number, target)


def test_a_change_to_the_search_list_applies_to_the_next_look_up(near, far, dns, tmp_path):
    dns.records["far.second.test"] = "127.0.0.1"
    open_link(near, 1, f"far:{far.link_port}")
    near.wait_for_log("cannot find the address")
    with (tmp_path / "resolv.conf").open("a") as file:
        file.write("search first.test second.test\n")
    near.wait_for_link(1)
    assert "far.first.test" in dns.asked


def test_the_hosts_file_and_ip_addresses_need_no_name_server(near, far, dns, tmp_path):
    (tmp_path / "hosts").write_text("127.0.0.1 far.test\n")
    for number, host in enumerate(["far.test", "127.0.0.1"]):
        open_link(near, number, f"{host}:{far.link_port}")
        near.wait_for_link(number)
    assert dns.asked == []


def test_an_ipv6_address_is_found(near, start, join, dns):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback address")
    LinkEnd(start(), join).start_bridge("--listen", f"[::1]:{(port := free_port())}")
    dns.records["far.test"] = "::1"
    open_link(near, 1, f"far.test:{port}")
    near.wait_for_link(1)


def test_a_truncated_answer_is_asked_for_again_over_tcp(near, far, dns):
    dns.records["far.test"], dns.truncates = "127.0.0.1", True
    open_link(near, 1, f"far.test:{far.link_port}")
    near.wait_for_link(1)


def test_an_unanswered_look_up_delays_no_other_link_and_no_stop(near, far, dns):
    dns.records["far.test"], dns.ignored = "127.0.0.1", {"one.test", "two.test"}
    for number, host in enumerate(["one.test", "two.test", "far.test"]):
        open_link(near, number, f"{host}:{far.link_port}")
    near.wait_for_link(2)
    wait_until(lambda: dns.ignored <= set(dns.asked))
    assert near.links()[0]["problem"] is None  # Its look-up has not timed out yet.
    near.xseg("ask", "bridge", "link", "close", 0)
    assert set(near.links()) == {1, 2}
    near.bridge.stop()


def test_a_node_joins_once_its_name_resolves(new_ring, dns, wrapper):
    ring = new_ring()
    items = fill(ring.add(wrapper=wrapper), 100)

    def add_record():
        wait_until(lambda: dns.asked.count("late.test") > 2)
        dns.records["late.test"] = "127.0.0.1"

    threading.Thread(target=add_record).start()
    late = ring.start("--advertise", "late.test", wrapper=wrapper)
    wait_until(lambda: late.counter("members") == 2 and late.counter("cells_moving") == 0)
    assert contents(late, items) == items
