"""Checked traffic: it finds any request that is lost, doubled, reordered, stale or torn.

Each worker process has one connection and its own keys, and knows every state that each key can be
in. That is a single state, except after a write whose outcome is unknown. So a counter's replies
must be exactly consecutive, and a value must be the last one stored, byte for byte.

No error is allowed, unless the test has used `Traffic.kill`. Then:
- a write may get "outcome unknown" if a crash can have hit it, and a get if two can have;
- a connection may close if the frontend that had it can have been killed.
During `Traffic.outage`, a request may also get "server unavailable", and must then change nothing.
"""

import concurrent.futures
import contextlib
import multiprocessing
import os
import select
import signal
from collections import namedtuple

from harness import MAX_WAIT, Client, seeded_random, store_command, wait_until

UNKNOWN = b"SERVER_ERROR outcome unknown"
UNAVAILABLE = b"SERVER_ERROR server unavailable"
COUNTERS, VALUES = 8, 200  # Keys of each worker.

processes = multiprocessing.get_context("fork")

# `effect` takes the key's state, which is None if it is absent, to the reply and the next state.
Command = namedtuple("Command", "key text effect")


def value_of(key, version):
    """A value that repeats its key and version. Some fit in a slot, and some need several slabs."""
    size = (version * 7919) % (200_000 if version % 50 == 0 else 3000 if version % 5 == 0 else 400)
    size += 200_000 * key.startswith(b"large")
    return b"<%s %d>" % (key, version) * (size // 16 + 1)


def put(key, version):
    return Command(key, store_command(key, value_of(key, version)), lambda _: (b"STORED", version))


def get(key):
    return Command(key, b"get %s\r\n" % key,
                   lambda state: (b"END" if state is None else value_of(key, state), state))


def delete(key):
    return Command(key, b"delete %s\r\n" % key,
                   lambda state: (b"NOT_FOUND" if state is None else b"DELETED", None))


def copy(key):
    """An empty append. It is cheap for the client, but keeps cached busy copying the value."""
    return Command(key, store_command(key, b"", verb=b"append"),
                   lambda state: (b"NOT_STORED" if state is None else b"STORED", state))


def start_counter(key):
    return Command(key, store_command(key, b"0", verb=b"add"),
                   lambda state: (b"STORED", 0) if state is None else (b"NOT_STORED", state))


def increment(key):
    return Command(key, b"incr %s 1\r\n" % key, lambda state: (
        (b"NOT_FOUND", None) if state is None else (b"%d" % (state + 1), state + 1)))


class Events:
    """Counts the starts and ends of events, so a worker can tell how many overlap a request."""

    def __init__(self):
        self.begun, self.ended = processes.RawValue("q"), processes.RawValue("q")

    @contextlib.contextmanager
    def happening(self, count=1):
        self.begun.value += count
        yield
        self.ended.value += count

    def mark(self):
        return self.ended.value

    def since(self, mark):
        return self.begun.value - mark


class Worker:
    def __init__(self, traffic, number):
        self.traffic = traffic
        self.random = seeded_random(f"{traffic.seed} {number}")
        prefix = b"%d-%d" % (traffic.seed, number)
        self.counters = [b"counter:%s-%d" % (prefix, i) for i in range(COUNTERS)]
        self.values = [b"value:%s-%d" % (prefix, i) for i in range(VALUES)]
        self.large = b"large:" + prefix
        self.states = {key: {None} for key in [*self.counters, *self.values, self.large]}
        self.last_seen = dict.fromkeys(self.states, 0)  # As a mark of `traffic.losses`.
        self.version = 0
        self.client = None
        self.batches, self.unknowns = processes.RawValue("q"), processes.RawValue("q")
        self.process = processes.Process(target=self.run, daemon=True)
        self.process.start()

    def run(self):
        # The server stops reading from a client that does not read, so another thread sends.
        self.sender = concurrent.futures.ThreadPoolExecutor(1)
        while not self.traffic.is_ending.value:
            batch = [self.next_command() for _ in range(self.random.choice((1, 30, 300)))]
            if self.exchange(batch):
                self.batches.value += 1
        assert self.exchange([*map(increment, self.counters), *map(get, self.values),
                              get(self.large)])

    def next_command(self):
        draw = self.random.random()
        if draw < 0.5:
            key = self.random.choice(self.counters)
            return start_counter(key) if draw < 0.05 else increment(key)
        self.version += 1
        if draw < 0.6:
            return (put(self.large, self.version) if draw < 0.502 else
                    get(self.large) if draw < 0.51 else copy(self.large))
        # A few keys are hot. The rest stay long enough to be moved by compaction.
        key = self.values[int(self.random.random() ** 6 * VALUES)]
        return put(key, self.version) if draw < 0.78 else get(key) if draw < 0.98 else delete(key)

    def exchange(self, batch):
        """False if the connection closed before all the replies had come."""
        traffic = self.traffic
        if self.client is None:
            self.connected_at = traffic.frontend_crashes.mark()
            self.client = Client(traffic.port)
        crashes, losses = traffic.crashes.mark(), traffic.losses.mark()
        outages = traffic.outages.mark()
        sending = self.sender.submit(self.client.send, b"".join(each.text for each in batch))
        for index, command in enumerate(batch):
            reply = self.read_reply(command)
            if reply is None:
                assert traffic.frontend_crashes.since(self.connected_at), "the connection closed"
                for unanswered in batch[index:]:
                    self.allow_either(unanswered)
                concurrent.futures.wait([sending])
                self.client.close()
                self.client = None
                return False
            if reply.startswith(UNKNOWN):
                needed = 2 if command.text.startswith(b"get") else 1
                assert traffic.crashes.since(crashes) >= needed, (command.text[:60], reply)
                self.allow_either(command)
                self.unknowns.value += 1
            elif reply == UNAVAILABLE:
                assert traffic.outages.since(outages), (command.text[:60], reply)
            else:
                self.check(command, reply)
                self.last_seen[command.key] = losses
        return True

    def read_reply(self, command):
        """Returns a hit's value, or else the reply's line. None if the connection closed first."""
        replies = self.client.replies
        try:
            line = replies.readline()
            if not line.startswith(b"VALUE ") or not line.endswith(b"\r\n"):
                return line[:-2] if line.endswith(b"\r\n") else None
            _, key, _, size = line.split()
            value, end = replies.read(int(size)), replies.read(7)
        except ConnectionError:
            return None
        assert key == command.key and b"\r\nEND\r\n".startswith(end), (command.text, line, end)
        return value if len(end) == 7 else None

    def allow_either(self, command):
        states = self.states[command.key]
        states |= {command.effect(state)[1] for state in states}

    def check(self, command, reply):
        states = self.states[command.key]
        if self.traffic.losses.since(self.last_seen[command.key]):
            states.add(None)
        outcomes = [command.effect(state) for state in states]
        self.states[command.key] = {state for expected, state in outcomes if expected == reply}
        assert self.states[command.key], (
            f"{command.text[:60]} got {reply[:80]} of {len(reply)} bytes, in the states {states}")
        if self.traffic.keys_move and reply == b"END":
            self.states[command.key] = states


class Traffic:
    """Runs for a `with` block, and then reads every key once more. If `keys_move` between servers,
    one may miss and later show its last value again."""

    def __init__(self, port, workers=2, seed=1, keys_move=False):
        self.port, self.seed, self.keys_move = port, seed, keys_move
        self.crashes, self.frontend_crashes, self.losses = Events(), Events(), Events()
        self.outages = Events()
        self.is_ending = processes.RawValue("b")
        self.workers = [Worker(self, number) for number in range(workers)]

    def __enter__(self):
        self.wait_for_progress()
        return self

    def __exit__(self, failure, *_):
        self.is_ending.value = True
        for worker in self.workers:
            worker.process.join(0 if failure else MAX_WAIT)
            worker.process.kill()
            worker.process.join()
        assert failure or all(worker.process.exitcode == 0 for worker in self.workers), (
            "the traffic found a fault, which is in the standard error")

    def wait_for_progress(self):
        """Waits until each worker has completed a batch that it sent after this call."""
        for worker, goal in [(worker, worker.batches.value + 2) for worker in self.workers]:
            wait_until(lambda: worker.batches.value >= goal or not worker.process.is_alive())
            assert worker.process.is_alive(), "the traffic found a fault; see the standard error"

    def kill(self, *pids, with_frontend=False):
        """Kills peers that are on the route of this traffic, and waits until they are gone."""
        with self.crashes.happening(len(pids)), self.frontend_crashes.happening(int(with_frontend)):
            handles = []
            for pid in pids:
                with contextlib.suppress(ProcessLookupError):
                    handles.append(os.pidfd_open(pid))
                    signal.pidfd_send_signal(handles[-1], signal.SIGKILL)
            for handle in handles:
                assert select.select([handle], [], [], MAX_WAIT)[0]
                os.close(handle)

    @contextlib.contextmanager
    def outage(self):
        """For a `with` block, in which another host may be out of reach."""
        with self.crashes.happening(), self.outages.happening():
            yield

    def data_loss(self):
        """For a `with` block, in which each key may be lost. None may go back to an older value."""
        return self.losses.happening()

    def unknown_outcomes(self):
        return sum(worker.unknowns.value for worker in self.workers)
