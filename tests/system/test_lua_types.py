"""Calls, and the built-in types, through real clients."""

import bmemcached
import pytest
from pymemcache.client.base import Client

import binary
from harness import Skerry, store_command
from scripts import call, calls, counters


@pytest.fixture(scope="module")
def server(programs):
    running = Skerry(programs, ["--lua", "-t", 2, "-I", "64k"])
    yield running
    running.stop()


@pytest.fixture
def client(server):
    with server.connect() as connection:
        assert connection.ask(b"flush_all\r\n") == b"OK"
        yield connection


CONVERSATIONS = {
    "set": [
        ("put:a:x", "ERROR_CACHE_MISS"), ("new:a", "CREATED"), ("getall:a", ""),
        ("put:a:y", "SUCCESS"), ("put:a:x", "SUCCESS"), ("put:a:x", "SUCCESS"),
        ("put:a:with:colons", "SUCCESS"), ("count:a", "3"), ("exist:a:with:colons", "EXISTS"),
        ("delete:a:with:colons", "SUCCESS"), ("delete:a:absent", "SUCCESS"),
        ("exist:a:with:colons", "NOT_FOUND"), ("getall:a", "x\r\ny\r\n"), ("new:b", "CREATED"),
        ("put:b:y", "SUCCESS"), ("put:b:z", "SUCCESS"), ("new:c", "CREATED"),
        ("put:c:w", "SUCCESS"), ("union:a:b:c", "w\r\nx\r\ny\r\nz\r\n"),
        ("intersection:a:b:a", "y\r\n"), ("intersection:a:b:c", ""),
        ("union:a:absent", "ERROR_CACHE_MISS"), ("new:a", "CREATED"), ("count:a", "0"),
        ("put:a", "ERROR_ARGUMENT set:put: member is missing"),
        ("union:b", "y\r\nz\r\n"), ("intersection:c", "w\r\n"),
        ("new", "ERROR_ARGUMENT set:new: name is missing"),
        ("count:a:b", 'ERROR_ARGUMENT set:count: "b" is one argument too many')],
    "map": [
        ("get:m:k", "ERROR_CACHE_MISS"), ("new:m", "CREATED"), ("get:m:k", "NOT_FOUND"),
        ("put:m:k:old", "SUCCESS"), ("put:m:k:http://x", "SUCCESS"), ("put:m:1:2", "SUCCESS"),
        ("get:m:k", "k : http://x"), ("count:m", "2"), ("getkeys:m", "1\r\nk\r\n"),
        ("getvalues:m", "2\r\nhttp://x\r\n"), ("getall:m", "1 : 2\r\nk : http://x\r\n"),
        ("delete:m:k", "SUCCESS"), ("getall:m", "1 : 2\r\n"),
        ("put:m:k", "ERROR_ARGUMENT map:put: value is missing")],
    "quota": [
        ("new:q:5:week", "NOT_CREATED"), ("addandcheck:q", "ERROR_CACHE_MISS"),
        ("new:q:5:hour", "CREATED"), ("new:q:5:day", "CREATED"), ("new:q:5:month", "CREATED"),
        ("addandcheck:q", "QUOTA_OK"), ("addandcheck:q:5", "QUOTA_EXCEEDED"),
        ("addandcheck:q:4", "QUOTA_OK"), ("new:q:9:never", "NOT_CREATED"),
        ("addandcheck:q", "QUOTA_EXCEEDED"), ("reset:q", "QUOTA_OK"),
        ("addandcheck:q:9223372036854775807", "QUOTA_EXCEEDED"), ("addandcheck:q:5", "QUOTA_OK"),
        ("addandcheck:q:-1", "ERROR_ARGUMENT quota:addandcheck: amount is negative"),
        ("new:q:1.5:day", 'ERROR_ARGUMENT quota:new: limit must be an integer, not "1.5"')],
    "swcounter": [
        ("new:s:2", "CREATED"), ("getavg:s", "NOT_FOUND"), ("getlast:s", "NOT_FOUND"),
        ("add:s:100", "SUCCESS"), ("add:s:50", "SUCCESS"), ("getmin:s", "50"), ("getmax:s", "100"),
        ("getavg:s", "75"), ("add:s:-0.5", "SUCCESS"), ("getlast:s", "-0.5"), ("getmax:s", "50"),
        ("getavg:s", "24.75"), ("new:s", "CREATED"),
        *((f"add:s:{number}", "SUCCESS") for number in range(20)), ("getmin:s", "4"),
        ("add:s:nan", 'ERROR_ARGUMENT swcounter:add: sample must be a number, not "nan"'),
        ("new:s:0", "ERROR_ARGUMENT swcounter:new: size must be at least 1")],
    "ratelimit": [
        ("take:r:0.0001:3:2", "ALLOWED"), ("take:r:0.0001:3", "ALLOWED"),
        ("take:r:1", "ERROR_ARGUMENT ratelimit:take: burst is missing"),
        ("take:r:0:1", "ERROR_ARGUMENT ratelimit:take: rate must be at least 1e-9"),
        ("take:r:1:1:2", "ERROR_ARGUMENT ratelimit:take: amount must be from 0 to burst")],
    "cluster": [("nodes", ""), ("owner:some:key", "NOT_FOUND")],
}


@pytest.mark.parametrize("kind", CONVERSATIONS)
def test_each_method_answers_as_the_manual_says(server, client, kind):
    real = Client(("127.0.0.1", server.port))
    for text, answer in CONVERSATIONS[kind]:
        assert real.get(f"{kind}:{text}").decode() == answer, text
    real.close()


def test_a_rate_limit_says_how_long_to_wait_and_expires(client):
    first, second = calls(client, *["ratelimit:take:r:0.001:1"] * 2)
    assert first == "ALLOWED" and 800_000 < int(second.removeprefix("DENIED ")) <= 1_000_000
    assert 800 < int(client.ask(b"mg ratelimit$r t\r\n").removeprefix(b"HD t")) <= 1002


def test_each_dialect_makes_calls_and_other_keys_stay_ordinary(server, client):
    assert client.ask(b"get set:new:a\r\n") == b"VALUE set:new:a 0 7"
    assert [client.line(), client.line()] == [b"CREATED", b"END"]
    assert client.ask(b"mg set:put:a:meta s k C7\r\n") == b"HD s7 kset:put:a:meta"
    assert client.ask(b"me set:put:a:inspected\r\n") == b"EN"
    real = bmemcached.Client([f"127.0.0.1:{server.port}"])
    assert real.get("set:put:a:binary") == "SUCCESS"
    assert real.get_multi(["set:count:a", "absent"]) == {"set:count:a": "2"}
    real.disconnect_all()
    with server.connect() as other:
        reply = binary.ask(other, binary.packet(binary.Op.GET, b"set:put:a:x\r\ny", cas=7))
        assert reply.value == b"ERROR_ARGUMENT set:put: member has a line break"
    for key in b"set:unknown:a", b"unknown:new:a", b"set", b"set:":
        assert client.get(key) is None
        assert client.set(key, b"plain") == b"STORED" and client.get(key) == b"plain"


def test_an_object_is_an_item_and_one_connection_keeps_its_order(client):
    client.send(b"get set:new:a set:put:a:x\r\ntouch set$a 5000\r\nget set:put:a:y\r\n"
                b"mg set$a t\r\nget set:new:b set:put:b:z set:union:a:b\r\n"
                b"delete set$a\r\nget set:count:a\r\n")
    assert len(client.values()) == 2 and client.line() == b"TOUCHED" and client.values()
    assert 4000 < int(client.line().removeprefix(b"HD t")) <= 5000
    assert client.values()[-1][1] == b"x\r\ny\r\nz\r\n" and client.line() == b"DELETED"
    assert client.values() == [(b"set:count:a", b"ERROR_CACHE_MISS")]


def test_the_stored_format_stays_readable(client):
    stored = bytes.fromhex(
        "534b4f01020000004f6599455dfcdd33050000000a000000020461046202046b0476")
    assert calls(client, "map:new:m", "map:put:m:k:v", "map:put:m:a:b")
    assert client.get(b"map$m") == stored
    assert client.set(b"map$copy", stored) == b"STORED"
    assert call(client, "map:getall:copy") == "a : b\r\nk : v\r\n"


def test_a_damaged_object_is_an_error_until_it_is_replaced(client):
    call(client, "set:new:x")
    for rubbish in b"", b"return os.exit()", client.get(b"set$x") + b"more":
        client.set(b"set$x", rubbish)
        assert calls(client, "set:put:x:a", "set:count:x") == [
            'ERROR_DAMAGED "set$x" holds no object'] * 2
        assert client.get(b"set$x") == rubbish
    assert calls(client, "set:new:x", "set:count:x") == ["CREATED", "0"]


def test_an_object_that_would_be_too_large_stays_as_it_was(client):
    answers = calls(client, "set:new:a", *(f"set:put:a:{number:0200}" for number in range(400)))
    stored = answers.count("SUCCESS")
    assert 300 < stored < 400 and call(client, "set:count:a") == str(stored)
    assert set(answers[1 + stored:]) == {
        "ERROR_TOO_LARGE the object would be larger than -I, which is 64k"}
    assert len(call(client, "set:getall:a")) == 202 * stored


def test_calls_that_wait_together_share_one_read_and_one_store(server, client):
    call(client, "quota:new:q:150:month")
    before = counters(server)
    assert calls(client, *["quota:addandcheck:q"] * 60) == ["QUOTA_OK"] * 60
    used = {name: count - before[name] for name, count in counters(server).items()}
    assert used["calls"] == 60 and used["object_reads"] == used["object_stores"] < 30


def test_lua_is_off_by_default_and_can_be_plugged_in_and_out(start, join, programs):
    plain = start()
    with plain.connect() as client:
        assert client.get(b"set:new:a") is None
        join(plain.name, "scriptd", "scriptd")
        for place in ("--after", "frontend"), ("--before", "cached"):
            programs.xseg("plug", plain.name, "scriptd", *place)
            assert call(client, "set:new:a") == "CREATED"
            client.send(store_command(b"kept", b"v", verb=b"add"))
            assert client.line() == (b"STORED" if place[0] == "--after" else b"NOT_STORED")
            programs.xseg("unplug", plain.name, "scriptd")
            assert client.get(b"set:count:a") is None


def test_flags_that_cannot_work_are_refused(refusal):
    assert "a call needs CAS" in refusal("-u", "root", "--lua", "-C")
    assert "--lua-memory needs --lua" in refusal("-u", "root", "--lua-memory", "8m")
