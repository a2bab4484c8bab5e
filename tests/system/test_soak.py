"""The checks of perf/soak pass what the manual allows, and nothing else."""

import contextlib

import pytest

from bench.soak import commands, gauges
from bench.soak.client import CONFLICT, Client
from bench.soak.connection import Reply
from bench.soak.mix import SHARED
from bench.soak.model import UNAVAILABLE, UNKNOWN, Event, Events, History, SharedCounter, Violation
from harness import store_command
from scripts import EXAMPLES

pytestmark = pytest.mark.unsanitized


def is_allowed(*steps):
    """Whether the model allows these steps on a counter at 0. A step is an increment's result,
    "unknown" for an unknown outcome, or "healed" for the end of the event."""
    history = History()
    history.check(commands.start_counter(b"k"), b"STORED")
    with contextlib.suppress(Violation):
        for step in steps:
            if step == "unknown":
                history.add_unknown(commands.increment(b"k"))
            elif step == "healed":
                history.settle()
            else:
                history.check(commands.increment(b"k"), b"%d" % step)
        return True
    return False


def test_an_unknown_outcome_happens_once_or_never_until_the_ring_has_healed():
    assert is_allowed(1, 2) and not is_allowed(1, 1) and not is_allowed(1, 3)
    assert is_allowed("unknown", 1, 2) and is_allowed("unknown", 2, 3)
    assert is_allowed("unknown", 1, 3) and is_allowed("unknown", "healed", 2)
    assert not is_allowed("unknown", 3) and not is_allowed("unknown", 2, 4)
    assert not is_allowed("unknown", 2, 2) and not is_allowed("unknown", "healed", 1, 3)


def test_an_eviction_allows_a_miss_but_no_old_or_deleted_value():
    get, delete = commands.get(b"k"), commands.delete(b"k")
    value_1, value_2 = (get.effect(version)[0] for version in (1, 2))

    def misses_in(*steps):
        history = History(may_be_evicted=True)
        for version in 1, 2:
            history.check(commands.put(b"k", version), b"STORED")
        return sum(history.check(*step) for step in steps)

    assert misses_in((get, commands.MISS), (get, value_2), (delete, b"NOT_FOUND")) == 2
    for steps in ([(get, commands.MISS), (get, value_1)], [(delete, b"NOT_FOUND"), (get, value_2)]):
        with pytest.raises(Violation):
            misses_in(*steps)


@pytest.mark.parametrize("result, floor", [(2, 0), (1, 2), (4, 0)],
                         ids=["twice", "stale", "never sent"])
def test_a_shared_counter_is_linearizable(result, floor):
    counter = SharedCounter()
    counter.check(2, [counter.send() for _ in range(3)][0])
    with pytest.raises(Violation):
        counter.check(result, floor)


def test_an_error_needs_an_event_that_can_cause_it():
    write, read = [commands.put(b"k", 1)], [commands.get(b"k")]
    kill = Event("a kill of a peer", loses_writes=True)
    assert kill.permits(write, UNKNOWN) and not Event("a split").permits(write, UNKNOWN)
    assert not kill.permits(read, UNKNOWN) and not kill.permits(write, UNAVAILABLE)
    assert kill.permits([*read, commands.list_set(b"s")], UNKNOWN)


def test_the_client_detects_changes_by_another_client(start):
    server = start("--lua-dir", EXAMPLES)
    client = Client(0, 1, Events(), {command: SharedCounter() for command in SHARED})
    with contextlib.closing(client), server.connect() as other:
        assert other.set(SHARED[0].item, b"0") == b"STORED"
        assert all(client.send_a_batch([server.port]) for _ in range(30))
        client.read_all(server.port)
        for write, change, look in [
                (commands.put(b"lost", 1), b"delete lost\r\n", commands.get(b"lost")),
                (commands.put(b"old", 2), commands.put(b"old", 1).text, commands.get(b"old")),
                (commands.put(b"torn", 1), store_command(b"torn", b".", verb=b"append"),
                 commands.get(b"torn")),
                (commands.add_to_object(b"twice"), b"mg counter:add:twice\r\n",
                 commands.sum_of_object(b"twice"))]:
            assert client.send([[write], [look]], server.port)
            other.ask(change)
            with pytest.raises(Violation, match=f"{look.text.decode()}' got"):
                client.send([[look]], server.port)
        server.stop()
        with pytest.raises(Violation, match=f"at port {server.port}"):
            client.send_a_batch([server.port])


def test_a_conflict_needs_a_call_and_an_event():
    events = Events()
    client = Client(0, 1, events, {command: SharedCounter() for command in SHARED})
    increment, call = SHARED

    def check(command):
        return client._check_reply([command], command, 0, Reply(CONFLICT), 0)

    with pytest.raises(Violation):
        check(call)
    with events.happening(Event("a split")):
        assert check(call)
        with pytest.raises(Violation):
            check(increment)


def test_a_leak_is_not_flat_and_a_warm_up_or_a_spike_is():
    def are_flat(figures):
        readings = [dict.fromkeys(gauges.MAX_RISE, figure) for figure in figures]
        return {trend.is_flat() for trend in gauges.trends_of(readings)}

    assert are_flat(range(0, 24, 2)) == {False}
    assert are_flat([1, 10, 20, *[30] * 7, 90, 30]) == {True}
