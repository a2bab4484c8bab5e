"""Three proxies and four servers, through seeded failures and changes of list. Every read is
checked against the writes and deletes that were acknowledged before it began."""

import bisect
import collections
import contextlib
import itertools
import math
import os
import signal
import threading
import time

import pytest

from backends import Interceptor, in_zones, keys_of, read_all
from harness import Client, seeded_random, stopped, store_command, wait_until

KEYS = keys_of(3000)
TIMEOUT = 0.3
EVENTS = ["restart a server", "pause a server", "kill a proxy", "lose a host", "pause a proxy",
          "reload the list", "restart with a list", "pause a server and lose a host"]


class History:
    """A write that was not acknowledged may take effect at any later time."""

    def __init__(self):
        self.numbers = itertools.count()
        self.ends = {}  # By value.
        self.acknowledged = collections.defaultdict(list)  # By key: the end and the start.
        self.reads = []

    def send_some(self, client, draws):
        keys = [KEYS[int(draws.random() ** 4 * len(KEYS))] for _ in range(draws.choice((1, 20)))]
        batch = [(key, draws.choice("gggmssdi"), b"%d" % next(self.numbers)) for key in keys]
        start = time.monotonic()
        client.send(b"".join({"g": b"get %s\r\n" % key, "m": b"mg %s v\r\n" % key,
                              "s": store_command(key, value), "d": b"delete %s\r\n" % key,
                              "i": store_command(key, value, verb=b"replace")}[verb]
                             for key, verb, value in batch))
        for key, verb, value in batch:
            if not (line := client.line()):
                raise ConnectionError
            if line.startswith(b"VA"):
                self.reads.append((key, client.line(), start))
                if verb == "g" and not client.line():
                    raise ConnectionError
            elif line == b"STORED" or (verb == "d" and line in (b"DELETED", b"NOT_FOUND")):
                self.ends[value] = time.monotonic()
                self.acknowledged[key].append((self.ends[value], start))
            else:
                assert line in (b"END", b"EN", b"NOT_STORED") or line.startswith(b"SERVER_ERROR")

    def old_reads(self):
        """A value is old if another write began after its own had ended, and ended before the
        read began."""
        for writes in self.acknowledged.values():
            writes.sort()
        latest = {key: list(itertools.accumulate((start for _, start in writes), max))
                  for key, writes in self.acknowledged.items()}
        return [(key, value) for key, value, start in self.reads
                if value and not value.isdigit()
                or (count := bisect.bisect(self.acknowledged[key], (start,)))
                and latest[key][count - 1] > self.ends.get(value, math.inf)]


class Scenario:
    def __init__(self, servers, entries, proxied, seed):
        self.servers, self.all_entries, self.entries = servers, entries, entries
        self.proxied, self.draws, self.history = proxied, seeded_random(seed), History()
        self.proxies = [self.start_proxy(number) for number in range(3)]
        self.is_ending, self.failures, self.batches = False, [], [0] * 3

    def start_proxy(self, number, **options):
        zone = [["--zone", "a"], ["--zone", "b"], []][number]
        return self.proxied(self.entries, "--replicas", 2, "-t", 2, "--backend-timeout", TIMEOUT,
                            "--refill-time", 1, *zone, waits=False, **options)

    def work(self, number, seed):
        draws = seeded_random(seed)
        try:
            while not self.is_ending:
                with contextlib.suppress(ConnectionError):
                    with Client(self.proxies[number].port) as client:
                        while not self.is_ending:
                            self.history.send_some(client, draws)
                            self.batches[number] += 1
                time.sleep(0.02)
        except Exception as failure:
            self.failures.append(failure)

    def wait_for_progress(self):
        goals = [count + 40 for count in self.batches]
        wait_until(lambda: self.failures or all(map(int.__ge__, self.batches, goals)))

    def lose_host(self, number):
        self.proxies[number].die_with_host()
        self.proxies[number] = self.start_proxy(number)

    def change_list(self):
        fewer = self.draws.sample(self.all_entries, 3)
        self.entries = self.all_entries if len(self.entries) < 4 else fewer

    def cause(self, event):
        number, server = self.draws.randrange(3), self.draws.choice(self.servers)
        proxy = self.proxies[number]
        if event == "restart a server":
            server.stop()
            time.sleep(self.draws.choice((0, 0.3)))
            server.restart()
        elif event.startswith("pause a server"):
            with stopped(server.process.pid):
                time.sleep(TIMEOUT)
                self.wait_for_progress()
                if event.endswith("host"):
                    self.lose_host(number)
        elif event == "kill a proxy":
            os.kill(wait_until(lambda: proxy.report()["pid"]), signal.SIGKILL)
        elif event == "lose a host":
            self.lose_host(number)
        elif event == "pause a proxy":
            with stopped(wait_until(lambda: proxy.report()["pid"])):
                with stopped(server.process.pid):
                    time.sleep(self.draws.choice((0.5, 2)))
        else:
            self.change_list()
            for number, proxy in enumerate(self.proxies):
                if event == "reload the list":
                    proxy.reload(self.entries)
                else:
                    self.lose_host(number)
                self.wait_for_progress()

    def sweep(self):
        """Reads the keys that are seldom written, from both zones."""
        for proxy in self.proxies:
            proxy.wait_until_all_are_up()
            start = time.monotonic()
            self.history.reads += [(*item, start) for item in read_all(proxy, KEYS).items()]

    def run(self, events):
        workers = [threading.Thread(target=self.work, args=(number, self.draws.random()))
                   for number in range(3)]
        for worker in workers:
            worker.start()
        try:
            for event in events:
                self.wait_for_progress()
                print(f"{time.time():.3f} {event}")
                self.cause(event)
                if self.draws.random() < 0.7:
                    self.sweep()
            self.sweep()
        finally:
            self.is_ending = True
            for worker in workers:
                worker.join()
        assert self.failures == [] and len(self.history.reads) > 200
        return self.history.old_reads()


@pytest.mark.threaded
@pytest.mark.parametrize("seed", range(int(os.environ.get("PROXY_HISTORY_SEEDS", 1))))
def test_no_read_is_older_than_an_acknowledged_write(backends, proxied, seed):
    servers = backends(4)
    scenario = Scenario(servers, in_zones(servers, "aabb"), proxied, seed)
    assert scenario.run(scenario.draws.sample(EVENTS, len(EVENTS))) == []


class IgnoresFlushes(Interceptor):
    def pump(self, direction, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                sink.sendall(data.replace(b"flush_all 0", b"verbosity 0"))
        sink.close()


@pytest.mark.unsanitized
def test_the_check_catches_a_server_that_comes_back_unflushed(backends, proxied):
    servers = backends(4)
    with contextlib.ExitStack() as stack:
        relays = [stack.enter_context(IgnoresFlushes(server, None)) for server in servers]
        scenario = Scenario(servers, in_zones(relays, "aabb"), proxied, 1)
        assert scenario.run(["reload the list"] * 4) != []
