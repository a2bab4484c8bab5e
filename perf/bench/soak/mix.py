"""What one client asks for."""

import random

from . import commands
from .commands import Command, Request

VALUES, COUNTERS, OBJECTS = 1000, 20, 20  # For each client.
# These two are incremented by all clients.
SHARED = commands.increment(b"shared"), commands.add_to_object(b"shared")


class Mix:
    def __init__(self, draws: random.Random, owner: int) -> None:
        self.draws = draws
        self.values = [b"value-%d-%d" % (owner, i) for i in range(VALUES)]
        self.counters = [b"number-%d-%d" % (owner, i) for i in range(COUNTERS)]
        self.objects = [b"%d-%d" % (owner, i) for i in range(OBJECTS)]
        self.version = 0
        self.tokens: dict[bytes, tuple[int, int]] = {}  # A CAS value, and the version that had it.

    def next(self) -> Request:
        kind, = self.draws.choices(
            [self._on_value, self._on_counter, self._on_object, self._on_shared, None],
            [60, 10, 20, 5, 5])
        return [kind()] if kind else self._multiget()

    def all_reads(self) -> list[Command]:
        return [*map(commands.get, self.values), *map(commands.increment, self.counters),
                *map(commands.sum_of_object, self.objects), *map(commands.list_set, self.objects),
                *SHARED]

    def _multiget(self) -> Request:
        gets = [*map(commands.get, self.draws.sample(self.values, self.draws.randint(2, 30))),
                commands.list_set(self.draws.choice(self.objects))]
        self.draws.shuffle(gets)
        return gets

    def _on_value(self) -> Command:
        key = self.values[int(self.draws.random() ** 4 * VALUES)]  # A few are hot.
        draw = self.draws.random()
        if draw < 0.5:
            return commands.get(key)
        if draw < 0.55:
            return commands.delete(key)
        self.version += 1
        if draw < 0.7 and key in self.tokens:
            return commands.swap(key, self.version, *self.tokens[key])
        return commands.put(key, self.version)

    def _on_counter(self) -> Command:
        make, = self.draws.choices([commands.increment, commands.start_counter, commands.delete],
                                   [90, 9, 1])
        return make(self.draws.choice(self.counters))

    def _on_object(self) -> Command:
        name, member = self.draws.choice(self.objects), self.draws.randrange(commands.MEMBERS)
        command, = self.draws.choices(
            [commands.add_to_object(name), commands.sum_of_object(name),
             commands.delete(b"counter$" + name), commands.change_set(name, member, puts=True),
             commands.change_set(name, member, puts=False), commands.list_set(name),
             commands.new_set(name), commands.delete(b"set$" + name)],
            [35, 10, 1, 20, 15, 15, 3, 1])
        return command

    def _on_shared(self) -> Command:
        return self.draws.choice(SHARED)
