"""How clients find a ring's nodes."""

import re
import subprocess

from harness import free_port, wait_until


def test_dig_gets_the_live_nodes_in_any_order(new_ring):
    ring, port = new_ring(), free_port()
    ring.add("--dns", f"127.0.0.1:{port}", "--dns-name", "cache.test")
    second = ring.add(host="127.0.0.2")
    ring.start("--client-address", "[2001:db8::7]:11211")
    ring.wait_for_health(3)
    ring.add("--spare", host="127.0.0.4")

    def dig(*words):
        return subprocess.run(["dig", "-r", "@127.0.0.1", "-p", str(port), "+timeout=60", *words],
                              check=True, text=True, capture_output=True).stdout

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
