"""What clients of a ring see when nodes or a zone die."""

import socket
import time
from collections.abc import Callable, Iterator

from . import clients
from .bench import Bench
from .ring import start_ring
from .rows import NONE, Row, under
from .servers import Running
from .speed import KEYS, VALUE

COUNTERS = [b"counter%d" % number for number in range(256)]


def fail_under_writes(entry: Running, fail: Callable[[], object]) -> tuple[float, int]:
    """Increments counters and calls `fail`. Returns the ms until every counter takes a write
    again, and the acknowledged writes that were lost."""
    acknowledged = dict.fromkeys(COUNTERS, 0)
    lost = 0
    with socket.create_connection(("127.0.0.1", entry.port)) as client:
        replies = client.makefile("rb")

        def raise_all() -> bool:
            nonlocal lost
            client.sendall(b"".join(b"ma %s N0 J1 v\r\n" % key for key in COUNTERS))
            served = 0
            for key in COUNTERS:
                if replies.readline().startswith(b"VA"):
                    value = int(replies.readline())
                    lost += max(0, acknowledged[key] + 1 - value)
                    acknowledged[key] = value
                    served += 1
            return served == len(COUNTERS)

        for _ in range(100):
            raise_all()
        failed_at = time.perf_counter()
        fail()
        while not raise_all():
            time.sleep(0.01)
        return 1000 * (time.perf_counter() - failed_at), lost


def ring_failover(bench: Bench) -> Iterator[Row]:
    for name, size, zones in ("one node of three", 3, ""), ("one zone of three", 6, "abc"):
        results = []
        for _ in range(bench.rounds):
            with start_ring(bench, size, "-m", "256", zones=zones) as (ring, nodes):
                bench.fill(nodes[:1], KEYS // 10, VALUE)
                ms, lost = fail_under_writes(nodes[0], lambda: ring.kill(nodes[1::3]))
                results.append((ms, lost + KEYS // 10 - clients.count_held(nodes[0], KEYS // 10)))
        yield Row(f"from killing {name} to every key being served", "ms, the worst round",
                  [[max(ms for ms, _ in results)]], under(2000))
        yield Row("after those kills", "writes lost", [[sum(lost for _, lost in results)]], NONE)
    waits = []
    for _ in range(bench.rounds):
        with start_ring(bench, 5, "-m", "64") as (ring, nodes):
            waits.append(fail_under_writes(nodes[0], lambda: ring.kill(nodes[3:]))[0])
    yield Row("from killing two nodes of five to every key taking writes", "ms, the worst round",
              [[max(waits)]], under(12_000))
