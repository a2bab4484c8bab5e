"""The name look-ups of a bridge and a ring's node, against a name server that the test runs."""

import socket
import threading

import pytest

from harness import free_port, wait_until
from links import LinkEnd
from rings import contents, fill


@pytest.fixture
def near(start, join, resolver):
    """A bridge with no links."""
    side = LinkEnd(start(), join)
    side.bridge = join(side.name, "synapsed", "bridge", wrapper=resolver)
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


def test_a_node_joins_once_its_name_resolves(new_ring, dns, resolver):
    ring = new_ring()
    items = fill(ring.add(wrapper=resolver), 100)

    def add_record():
        wait_until(lambda: dns.asked.count("late.test") > 2)
        dns.records["late.test"] = "127.0.0.1"

    threading.Thread(target=add_record).start()
    late = ring.start("--advertise", "late.test", wrapper=resolver)
    wait_until(lambda: late.counter("members") == 2 and late.counter("cells_moving") == 0)
    assert contents(late, items) == items
