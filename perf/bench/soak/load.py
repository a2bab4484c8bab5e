"""The clients, each on a thread of its own."""

import collections
import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from . import commands
from .client import Client
from .connection import MAX_WAIT, Connection
from .mix import SHARED
from .model import Events, SharedCounter, Violation

CLIENTS = 4
# Values that are never read keep the caches full: about 100 MB at first, and then 4 MB a second.
FILLER = b"f" * 4000
FIRST_FILLERS, FILLERS_PER_TENTH = 25_000, 100


class Load:
    """Runs for a `with` block. Its waits re-raise any error that a client has found."""

    def __init__(self, ports: Sequence[int], seed: int, evicts: bool) -> None:
        self.ports = ports  # Replace it to change it.
        self.events = Events()
        shared = {command: SharedCounter() for command in SHARED}
        self.clients = [Client(number, seed, self.events, shared, evicts)
                        for number in range(CLIENTS)]
        self.evicts = evicts
        self.served = [0] * CLIENTS  # Batches with no failure.
        self.sending = [threading.Lock() for _ in range(CLIENTS + 1)]
        self.may_send = threading.Event()
        self.is_ending = False

    def __enter__(self) -> "Load":
        with contextlib.closing(Connection(self.ports[0])) as connection:
            list(connection.exchange([[commands.start_counter(SHARED[0].item)]], b"get"))
        self.may_send.set()
        self.threads = ThreadPoolExecutor(CLIENTS + 1)
        self.runs = [self.threads.submit(self._run, number) for number in range(CLIENTS)]
        if self.evicts:
            self.runs.append(self.threads.submit(self._keep_full))
        return self

    def __exit__(self, *_: object) -> None:
        self.is_ending = True
        self.threads.shutdown()
        for client in self.clients:
            client.close()

    def wait_until(self, what: str, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + MAX_WAIT
        while self._check_clients() and not condition():
            if time.monotonic() > deadline:
                raise Violation(f"{MAX_WAIT} s were not enough for {what}")
            time.sleep(0.05)

    def wait_for_service(self, batches: int = 3) -> None:
        """Waits until each client has had that many more batches served."""
        goals = [served + batches for served in self.served]
        self.wait_until("the clients to be served",
                        lambda: all(served >= goal for served, goal in zip(self.served, goals)))

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Pauses the load for a `with` block: no request is in flight, and connections stay up."""
        self.may_send.clear()
        try:
            with contextlib.ExitStack() as stack:
                for lock in self.sending:
                    stack.enter_context(lock)
                self._check_clients()
                yield
        finally:
            self.may_send.set()

    def read_all(self) -> None:
        """Reads every item through each node. The load must be paused."""
        for client in self.clients:
            for port in self.ports:
                client.read_all(port)

    def counts(self) -> collections.Counter[str]:
        return sum((client.counts.copy() for client in self.clients), collections.Counter())

    def _check_clients(self) -> bool:
        for run in self.runs:
            if run.done():
                run.result()
        return True

    def _keep_full(self) -> None:
        keys, count = itertools.count(), FIRST_FILLERS
        while self.may_send.wait() and not self.is_ending:
            sets = [[commands.fill(b"filler-%d" % next(keys), FILLER)] for _ in range(count)]
            with self.sending[CLIENTS], contextlib.closing(Connection(self.ports[0])) as connection:
                list(connection.exchange(sets, b"get"))
            count = FILLERS_PER_TENTH
            time.sleep(0.1)

    def _run(self, number: int) -> None:
        while self.may_send.wait() and not self.is_ending:
            with self.sending[number]:
                is_served = self.clients[number].send_a_batch(self.ports)
            self.served[number] += is_served
            if not is_served:
                time.sleep(0.01)
