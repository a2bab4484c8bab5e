"""How clients find a ring's nodes."""

import re
import subprocess

import pytest

from harness import free_port, wait_until


def dig_at(host, port, *words):
    return subprocess.run(["dig", "-r", f"@{host}", "-p", str(port), "+timeout=60", *words],
                          check=True, text=True, capture_output=True).stdout


def test_dig_gets_the_live_nodes_in_any_order(new_ring):
    ring, port = new_ring(), free_port()
    ring.add("--dns", f"127.0.0.1:{port}", "--dns-name", "cache.test")
    second = ring.add(host="127.0.0.2")
    ring.start("--client-address", "[2001:db8::7]:11211")
    ring.wait_for_health(3)
    ring.add("--spare", host="127.0.0.4")

    def dig(*words):
        return dig_at("127.0.0.1", port, *words)

    wait_until(lambda: dig("+short", "cache.test", "AAAA") == "2001:db8::7\n")
    for transport in "+notcp", "+tcp":
        answers = dig("+short", transport, *["cache.test", "A"] * 40).split()
        assert set(zip(answers[::2], answers[1::2])) == {("127.0.0.1", "127.0.0.2"),
                                                         ("127.0.0.2", "127.0.0.1")}
    whole = dig("CACHE.test", "A")
    assert " aa" in whole and re.search(r"CACHE\.test\.\s+2\s+IN\s+A\s+127\.0\.0\.2", whole)
    services = dig("+short", "_memcache._tcp.cache.test", "SRV").splitlines()
    [target] = [line.split()[3] for line in services if line.split()[2] == str(second.port)]
    assert len(services) == 3 and dig("+short", target, "A") == "127.0.0.2\n"
    assert "NXDOMAIN" in dig("other.cache.test") and "REFUSED" in dig("elsewhere.test")

    second.stop()
    wait_until(lambda: dig("+short", "cache.test", "A") == "127.0.0.1\n")


def test_the_apex_has_a_name_server_at_the_address_that_was_asked(new_ring):
    port = free_port()
    new_ring().add("--dns", f"0.0.0.0:{port}", "--dns-name", "cache.test")
    wait_until(lambda: dig_at("127.0.0.1", port, "+short", "cache.test", "A"))
    for host, transport in ("127.0.0.1", "+notcp"), ("127.0.0.2", "+notcp"), ("127.0.0.3", "+tcp"):
        def dig(*words):
            return dig_at(host, port, transport, "+norecurse", *words)

        assert dig("+noall", "+answer", "+additional", "cache.test", "NS").split() == [
            "cache.test.", "2", "IN", "NS", "ns.cache.test.",
            "ns.cache.test.", "2", "IN", "A", host]
        assert "flags: qr aa;" in dig("cache.test", "NS")
        assert dig("+short", "NS.cache.test", "A") == f"{host}\n"
        assert dig("+short", "cache.test", "SOA").split()[0] == "ns.cache.test."
        # A resolver takes NXDOMAIN for one type to mean that the name has no records at all.
        for absent in "AAAA", "NS":
            reply = dig("ns.cache.test", absent)
            assert "NOERROR" in reply and "ANSWER: 0, AUTHORITY: 1" in reply


@pytest.mark.unsanitized
def test_the_name_servers_can_be_those_of_the_delegation(new_ring, refusal):
    ring, port = new_ring(), free_port()
    flags = ["--dns", f"127.0.0.1:{port}", "--dns-name", "cache.test", "--dns-ns"]
    for wrong in "a.cache.test", "10.0.0.5", "a.test,,b.test", "a..test":
        assert "--dns-ns takes" in refusal("--check-config", *ring.access, *flags, wrong)
    ring.add(*flags, "a.test,b.test.,A.test")
    servers = wait_until(lambda: dig_at("127.0.0.1", port, "+short", "cache.test", "NS"))
    assert servers == "a.test.\nb.test.\n"
    assert "NXDOMAIN" in dig_at("127.0.0.1", port, "ns.cache.test", "A")


def test_config_get_cluster_follows_the_ring(new_ring, client):
    assert client.ask(b"config get cluster\r\n") == b"ERROR"
    ring = new_ring()
    first = ring.add()

    def listing():
        with first.connect() as asker:
            size = re.fullmatch(rb"CONFIG cluster 0 (\d+)", asker.ask(b"config get cluster\r\n"))[1]
            version, nodes, end = asker.replies.read(int(size)).decode().split("\n")
            assert (end, asker.line(), asker.line()) == ("", b"", b"END")
        return int(version), nodes

    version, nodes = listing()
    assert nodes == f"127.0.0.1|127.0.0.1|{first.port}"
    second = ring.add()
    assert listing()[0] > version and listing()[1] == f"{nodes} 127.0.0.1|127.0.0.1|{second.port}"
    second.stop()
    wait_until(lambda: listing()[1] == nodes)
