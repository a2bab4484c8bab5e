"""The commands of the load, each with what it does to its item."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

# A value's version, a counter, or the bits of a set's members. None is an item that is absent.
State = int | None
MISS = b"END"
NO_OBJECT = b"0 ERROR_CACHE_MISS"
MEMBERS = 10


@dataclass(frozen=True, eq=False)
class Command:
    item: bytes
    text: bytes  # For a get, only the key.
    # From the item's state to the reply and the next state. A hit is its flags and its value.
    effect: Callable[[State], tuple[bytes, State]]
    is_get: bool = False
    writes: bool = True

    @property
    def is_call(self) -> bool:
        return self.is_get and self.text != self.item


Request = Sequence[Command]  # Several make a multiget, of different keys.


def value_of(key: bytes, version: int) -> bytes:
    """A value that repeats its key and version. Most fit in a slot, and some need several slabs."""
    most = 200_000 if version % 100 == 0 else 5000 if version % 5 == 0 else 400
    stamp = b"<%s %d>" % (key, version)
    return stamp * (version * 7919 % most // len(stamp) + 1)


def _store(verb: bytes, key: bytes, version: int, token: bytes = b"") -> bytes:
    value = value_of(key, version)
    return b"%s %s %d 0 %d%s\r\n%s\r\n" % (verb, key, version, len(value), token, value)


def get(key: bytes) -> Command:
    return Command(key, key, lambda state: (
        MISS if state is None else b"%d %s" % (state, value_of(key, state)), state),
        is_get=True, writes=False)


def put(key: bytes, version: int) -> Command:
    return Command(key, _store(b"set", key, version), lambda _: (b"STORED", version))


def fill(key: bytes, value: bytes) -> Command:
    return Command(key, b"set %s 0 0 %d\r\n%s\r\n" % (key, len(value), value),
                   lambda _: (b"STORED", 0))


def swap(key: bytes, version: int, token: int, read_version: int) -> Command:
    """`token` is the CAS value that came with `read_version`."""
    return Command(key, _store(b"cas", key, version, b" %d" % token), lambda state: (
        (b"STORED", version) if state == read_version else
        (b"NOT_FOUND" if state is None else b"EXISTS", state)))


def delete(key: bytes) -> Command:
    return Command(key, b"delete %s\r\n" % key,
                   lambda state: (b"NOT_FOUND" if state is None else b"DELETED", None))


def start_counter(key: bytes) -> Command:
    return Command(key, b"add %s 0 0 1\r\n0\r\n" % key,
                   lambda state: (b"STORED", 0) if state is None else (b"NOT_STORED", state))


def increment(key: bytes) -> Command:
    return Command(key, b"incr %s 1\r\n" % key, lambda state: (
        (b"NOT_FOUND", None) if state is None else (b"%d" % (state + 1), state + 1)))


def add_to_object(name: bytes) -> Command:
    def effect(state: State) -> tuple[bytes, State]:
        total = (state or 0) + 1
        return b"0 %d" % total, total

    return Command(b"counter$" + name, b"counter:add:" + name, effect, is_get=True)


def sum_of_object(name: bytes) -> Command:
    """This method makes a call of its own."""
    return Command(b"counter$" + name, b"counter:sum:" + name,
                   lambda state: (b"0 %d" % (state or 0), state), is_get=True, writes=False)


def new_set(name: bytes) -> Command:
    return Command(b"set$" + name, b"set:new:" + name, lambda _: (b"0 CREATED", 0), is_get=True)


def change_set(name: bytes, member: int, puts: bool) -> Command:
    text = b"set:%s:%s:m%d" % (b"put" if puts else b"delete", name, member)
    return Command(b"set$" + name, text, lambda state: (
        (NO_OBJECT, None) if state is None else
        (b"0 SUCCESS", state & ~(1 << member) | puts << member)), is_get=True)


def list_set(name: bytes) -> Command:
    return Command(b"set$" + name, b"set:getall:" + name, lambda state: (
        NO_OBJECT if state is None else
        b"0 " + b"".join(b"m%d\r\n" % each for each in range(MEMBERS) if state >> each & 1),
        state), is_get=True, writes=False)
