"""One client. It sends each batch to a node of its choice, and checks every reply."""

import collections
import random
from collections.abc import Mapping, Sequence

from .commands import Command, Request
from .connection import Connection, Reply
from .mix import Mix
from .model import UNAVAILABLE, Events, History, SharedCounter, Violation

# An item's possible cases multiply with each write whose outcome is, or may become, unknown.
MAX_UNKNOWNS = 5
CONFLICT = b"0 ERROR_CONFLICT"


class Client:
    def __init__(self, number: int, seed: int, events: Events,
                 shared: Mapping[Command, SharedCounter], evicts: bool = False) -> None:
        self.events, self.shared = events, shared
        self.draws = random.Random(f"{seed} {number}")
        self.mix = Mix(self.draws, number)
        self.histories: dict[bytes, History] = collections.defaultdict(lambda: History(evicts))
        self.unsettled: set[History] = set()
        # By TCP port, each with the mark of `events` at the time when it was opened.
        self.connections: dict[int, tuple[Connection, int]] = {}
        self.counts: collections.Counter[str] = collections.Counter()

    def send_a_batch(self, ports: Sequence[int]) -> bool:
        """Returns False if a request failed in a way that an event permits."""
        writes: collections.Counter[bytes] = collections.Counter()
        batch = []
        for request in (self.mix.next() for _ in range(self.draws.choice((1, 20, 200)))):
            if (first := request[0]).writes and first not in self.shared:
                writes[first.item] += 1
                if writes[first.item] + self.histories[first.item].unknowns > MAX_UNKNOWNS:
                    continue
            batch.append(request)
        return self.send(batch, self.draws.choice(ports))

    def read_all(self, port: int) -> None:
        self.send([[command] for command in self.mix.all_reads()], port)

    def send(self, batch: Sequence[Request], port: int) -> bool:
        mark = self.events.mark()
        self._catch_up(mark)
        unanswered = collections.deque(
            (request, command, self.shared[command].send() if command in self.shared else 0)
            for request in batch for command in request)
        is_served = True
        try:
            if port not in self.connections:
                self.connections[port] = Connection(port), mark
            verb = self.draws.choice((b"get", b"gets"))
            for reply in self.connections[port][0].exchange(batch, verb):
                is_served &= self._check_reply(*unanswered.popleft(), reply, mark)
        except ConnectionError as error:
            if not self._may_have_closed(port, mark):
                raise Violation(f"{error}, at port {port}") from error
            self.counts["closed connections"] += 1
            for _, command, _ in unanswered:
                self._add_unknown(command)
            return False
        return is_served

    def close(self) -> None:
        while self.connections:
            self.connections.popitem()[1][0].close()

    def _catch_up(self, mark: int) -> None:
        for port, (connection, made_at) in list(self.connections.items()):
            if self._may_have_closed(port, made_at):
                connection.close()
                del self.connections[port]
        if not self.events.since(mark):
            while self.unsettled:
                self.unsettled.pop().settle()

    def _may_have_closed(self, port: int, mark: int) -> bool:
        return any(event.closes_port == port for event in self.events.since(mark))

    def _check_reply(self, request: Request, command: Command, floor: int, reply: Reply,
                     mark: int) -> bool:
        self.counts["replies"] += 1
        if reply.text.startswith(b"SERVER_ERROR"):
            self._check_error(request, command, reply.text, mark)
            return False
        if command not in self.shared:
            self.counts["evicted"] += self.histories[command.item].check(command, reply.text)
            if reply.token:
                self.mix.tokens[command.item] = reply.token, int(reply.text.split(b" ", 1)[0])
        elif (result := reply.text.removeprefix(b"0 ")).isdigit():
            self.shared[command].check(int(result), floor)
        elif reply.text.startswith(CONFLICT) and command.is_call and self.events.since(mark):
            self.counts["conflicts"] += 1
            self.shared[command].cancel()
        else:
            raise Violation(f"{command.text!r} got {reply.text!r}")
        return True

    def _check_error(self, request: Request, command: Command, error: bytes, mark: int) -> None:
        events = self.events.since(mark)
        if not any(event.permits(request, error, command in self.shared) for event in events):
            during = " and ".join(event.name for event in events) or "no event"
            raise Violation(f"{command.text[:60]!r} got {error!r}, during {during}")
        self.counts["unavailable" if error == UNAVAILABLE else "unknown outcomes"] += 1
        if error != UNAVAILABLE:
            self._add_unknown(command)
        elif command in self.shared:
            self.shared[command].cancel()

    def _add_unknown(self, command: Command) -> None:
        if command.writes and command not in self.shared:
            self.histories[command.item].add_unknown(command)
            self.unsettled.add(self.histories[command.item])
