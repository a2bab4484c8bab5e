"""Which replies the manual allows. It does no I/O."""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .commands import Command, Request, State

UNKNOWN = b"SERVER_ERROR outcome unknown"
UNAVAILABLE = b"SERVER_ERROR server unavailable"


class Violation(Exception):
    """The servers did what the manual rules out."""


class History:
    """An item that one client uses, through any node. It is linearizable.

    If it `may_be_evicted`, any command may find it absent. Another copy may still have it then,
    unless the command has changed the item on all copies.

    A write whose outcome is unknown takes effect once or never, at any time until `settle`. So the
    item is in one of several *cases*: a state, and the writes that may still take effect.
    """

    def __init__(self, may_be_evicted: bool = False) -> None:
        self.may_be_evicted = may_be_evicted
        self.cases: set[tuple[State, frozenset[Command]]] = {(None, frozenset())}
        self.unknowns = 0

    def add_unknown(self, write: Command) -> None:
        self.cases = {(state, late | {write}) for state, late in self.cases}
        self.unknowns += 1

    def settle(self) -> None:
        self._apply_late_writes()
        self.cases = {(state, frozenset()) for state, _ in self.cases}
        self.unknowns = 0

    def check(self, command: Command, reply: bytes) -> bool:
        """Returns whether only an eviction explains the reply."""
        self._apply_late_writes()
        fitting = {(after, late) for state, late in self.cases
                   for expected, after in self._outcomes(command, state) if expected == reply}
        if not fitting:
            raise Violation(f"{command.text[:60]!r} got {reply[:80]!r} of {len(reply)} bytes, "
                            f"in the states {({state for state, _ in self.cases})}")
        was_evicted = all(command.effect(state)[0] != reply for state, _ in self.cases)
        self.cases = fitting
        return was_evicted

    def _outcomes(self, command: Command, state: State) -> Iterator[tuple[bytes, State]]:
        yield command.effect(state)
        if self.may_be_evicted:
            reply, after = command.effect(None)
            yield reply, state if command.is_get and after is None else after

    def _apply_late_writes(self) -> None:
        fresh = self.cases
        while fresh := {(after, late - {write}) for state, late in fresh for write in late
                        for _, after in self._outcomes(write, state)} - self.cases:
            self.cases |= fresh


class SharedCounter:
    """A counter that all clients increment. Each result is above all that anybody had seen
    before it was asked for, is at most the number of increments sent, and comes only once."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.sent = self.highest = 0
        self.results = bytearray()  # Whether each result has been seen.

    def send(self) -> int:
        """Records an increment. Returns the floor to check its result against."""
        with self.lock:
            self.sent += 1
            self.results.append(False)
            return self.highest

    def cancel(self) -> None:
        """Withdraws an increment that is known to have changed nothing."""
        with self.lock:
            self.sent -= 1

    def check(self, result: int, floor: int) -> None:
        with self.lock:
            if not floor < result <= self.sent:
                raise Violation(f"a shared counter gave {result}, after it had been {floor}, with "
                                f"{self.sent} increments sent")
            if self.results[result - 1]:
                raise Violation(f"a shared counter gave {result} twice")
            self.results[result - 1] = True
            self.highest = max(self.highest, result)


@dataclass(frozen=True)
class Event:
    """Something that is done to the ring, and what it may cost clients."""

    name: str
    loses_writes: bool = False  # Writes in flight have an unknown outcome.
    rejects: bool = False  # Any request may be unavailable.
    closes_port: int | None = None  # Connections to this TCP port may close.

    def permits(self, request: Request, error: bytes, is_shared: bool = False) -> bool:
        """Whether the event can explain the error. A lost write also fails the calls that were
        batched with it, and may have overtaken another client's read of its item."""
        if error.startswith(UNKNOWN):
            return self.loses_writes and any(each.writes or each.is_call for each in request)
        return error == UNAVAILABLE and (self.rejects or self.loses_writes and is_shared)


class Events:
    """The events so far. They run one at a time, and each lasts until the ring has healed. Any
    thread may ask which of them have overlapped its requests."""

    def __init__(self) -> None:
        self.all: list[Event] = []
        self.ended = 0

    @contextlib.contextmanager
    def happening(self, event: Event) -> Iterator[None]:
        self.all.append(event)
        yield
        self.ended += 1

    def mark(self) -> int:
        return self.ended

    def since(self, mark: int) -> Sequence[Event]:
        return self.all[mark:]
