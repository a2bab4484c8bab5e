"""The same bytes go to Skerry and to a real memcached, and the replies must match."""

import random
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import store_command

LONG = b"k" * 251
HUGE = b"v" * ((1 << 20) + 1)

CONVERSATIONS = {
    "unknown": b"\r\n\n \r\nx\r\nbogus\r\nGET k\r\nsett k 0 0 1\r\nstats bogus\r\n",
    "spaces_and_bare_newlines": b"  set  k  0  0  1 \nv\r\n get   k  k \nget k\r\r\n",
    "too_few_words": b"get\r\ngets \r\ngat\r\nset k 0 0\r\ncas k 0 0 1\r\nincr k\r\ntouch k\r\n"
                     b"delete\r\nverbosity\r\n",
    "too_many_words": b"set k 0 0 1 a noreply\r\nincr k 1 a noreply\r\ntouch k 1 a b\r\n"
                      b"delete k 0 a b\r\nflush_all 0 a b\r\nverbosity 0 a b\r\n",
    "extra_word_is_ignored": b"set k 0 0 1 x\r\n1\r\nincr k 1 x\r\ntouch k 0 x\r\nversion x\r\n",
    "bad_numbers": b"set k x 0 1\r\nset k 0 x 1\r\nset k 0 0 x\r\nset k 0 0 -1\r\nset k -1 0 1\r\n"
                   b"set k 0 0 2147483646\r\nset k 0 0 4294967295\r\ncas k 0 0 1 x\r\n"
                   b"incr k x\r\ndecr k -1\r\nincr k 18446744073709551616\r\ntouch k x\r\n"
                   b"gat x k\r\nflush_all x\r\nverbosity x\r\nverbosity -1\r\n",
    "odd_numbers": b"set k +4294967295 -0 001\r\n1\r\nincr k +2\r\nget k\r\n",
    "errors_under_noreply": b"set k x 0 1 noreply\r\nincr k x noreply\r\ntouch k x noreply\r\n"
                            b"delete k 5 noreply\r\nflush_all x noreply\r\nverbosity noreply\r\n"
                            b"set k 0 0 1 noreply\r\nabc\r\nincr k noreply\r\n",
    "bad_data_keeps_the_old_value": b"set k 0 0 1\r\na\r\nset k 0 0 1\r\nbcd\r\nset k 0 0 3\r\n"
                                    b"b\r\nxx\r\nset k 0 0 1\nb\n\nget k\r\n",
    "long_keys": b"set %s 0 0 1\r\nv\r\ndelete %s\r\nincr %s 1\r\ntouch %s 1\r\n" % ((LONG,) * 4),
    # These two stand alone, because memcached also drops the replies that it has yet to send.
    "long_key_in_a_get": b"get a %s b\r\nget a\r\n" % LONG,
    "long_key_in_a_gat": b"gat 1 %s\r\nget a\r\n" % LONG,
    "longest_key": store_command(LONG[1:], b"v") + b"get a %s b %s\r\n" % (LONG[1:], LONG[1:]),
    "odd_keys": b"".join(store_command(key, key) + b"get %s\r\n" % key for key in
                         (b"\x01\x7f", b"\xff\xfe", b"a\tb", b"a\rb", b"noreply", b"\x1b[2J")),
    "odd_values": b"".join(store_command(b"k", value) + b"get k\r\n" for value in
                           (b"", b"\r\n", b"END\r\n", bytes(range(256)))),
    "delete_forms": b"delete k 0\r\ndelete k 1\r\ndelete k 0 noreply\r\ndelete k noreply 0\r\n"
                    b"delete k 00\r\ndelete noreply\r\n",
    "gat_forms": b"gat 10\r\nset k 0 0 1\r\nv\r\ngat 100 k x\r\ngat -1 k k\r\nget k\r\n",
    "expiry_forms": b"".join(store_command(b"k", b"v", exptime=time) + b"get k\r\n" for time in
                             (0, -1, 2592000, 2592001, 1700000000, 2147483647)),
    "counters": b"".join(store_command(b"k", value) + b"incr k 2\r\ndecr k 5\r\n" for value in
                         (b"18446744073709551615", b"18446744073709551616", b"", b"-1", b" 7",
                          b"7 x", b"7x", b"007", b"+7")),
    "cas_on_nothing_and_with_zero": b"cas k 0 0 1 1\r\nv\r\nset k 0 0 1\r\na\r\n"
                                    b"cas k 0 0 1 0\r\nb\r\nget k\r\n",
    "too_large": b"".join(store_command(b"k", b"old") + store_command(b"k", HUGE, verb)
                          + b"get k\r\n" for verb in (b"set", b"add", b"replace", b"append")),
    "too_large_under_noreply": store_command(b"k", b"old")
    + b"set k 0 0 %d noreply\r\n%s\r\nget k\r\n" % (len(HUGE), HUGE),
    "append_past_the_limit": store_command(b"k", HUGE[:600_000])
    + store_command(b"k", HUGE[:600_000], b"append") + b"get k\r\n",
    "flush_forms": b"".join(b"set k 0 0 1\r\nv\r\nflush_all%s\r\nget k\r\n" % rest for rest in
                            (b"", b" 0", b" -1", b" noreply", b" 0 noreply", b" 1000")),
}


def converse(server, pieces):
    with server.connect() as client, ThreadPoolExecutor() as pool:
        assert client.ask(b"flush_all\r\n") == b"OK"
        replies = pool.submit(client.replies.read)
        for piece in [*pieces, b"quit\r\n"]:
            client.send(piece)
        return re.sub(rb"(VALUE \S+ \d+ \d+) \d+", rb"\1 cas", replies.result())


@pytest.mark.parametrize("topic", CONVERSATIONS)
def test_conversation(pair, topic):
    skerry, memcached = pair
    sent = CONVERSATIONS[topic]
    expected = converse(memcached, [sent])
    assert converse(skerry, [sent]) == expected
    if len(sent) < 2000:
        assert converse(skerry, [sent[i:i + 1] for i in range(len(sent))]) == expected


def random_command(draws):
    def key():
        return b"k%d" % draws.randrange(12)

    def exptime():
        return draws.choice([0, 0, 0, 1000, -1])

    noreply = draws.choice([b"", b"", b" noreply"])
    kind = draws.random()
    if kind < 0.4:
        verb = draws.choice([b"set", b"set", b"add", b"replace", b"append", b"prepend"])
        value = b"x" + draws.randbytes(draws.choice([0, 5, 400, 3000, 60_000]))
        return b"%s %s %d %d %d%s\r\n%s\r\n" % (
            verb, key(), draws.choice([0, 7]), exptime(), len(value), noreply, value)
    if kind < 0.75:
        verb = draws.choice([b"get", b"get", b"gets", b"gat %d" % exptime(), b"gats 0"])
        return b"%s %s\r\n" % (verb, b" ".join(key() for _ in range(draws.randint(1, 6))))
    # Counters have their own keys, which are never read: memcached pads them with spaces.
    counter = b"n%d" % draws.randrange(3)
    return draws.choice([
        b"delete %s%s\r\n" % (key(), noreply),
        b"touch %s %d%s\r\n" % (key(), exptime(), noreply),
        b"incr %s 1%s\r\n" % (key(), noreply),
        b"%s %s %d\r\n" % (draws.choice([b"incr", b"decr"]), counter, draws.getrandbits(64)),
        store_command(counter, b"%d" % draws.getrandbits(40)),
        b"flush_all%s\r\n" % noreply if draws.random() < 0.1 else b"bogus\r\n"])


@pytest.mark.threaded
@pytest.mark.parametrize("seed", range(4))
def test_random_commands_split_at_random_bytes(pair, seed):
    draws = random.Random(seed)
    sent = b"".join(random_command(draws) for _ in range(2000))
    cuts = [0, *sorted(draws.sample(range(len(sent)), 2000)), len(sent)]
    skerry, memcached = pair
    assert converse(skerry, [sent[a:b] for a, b in zip(cuts, cuts[1:])]) == converse(
        memcached, [sent])


def test_stats_count_what_memcached_counts(pair):
    names = """cmd_get cmd_set cmd_flush cmd_touch get_hits get_misses delete_hits delete_misses
        incr_hits incr_misses decr_hits decr_misses cas_misses cas_badval touch_hits touch_misses
        store_too_large limit_maxbytes""".split()
    draws = random.Random(9)
    sent = b"stats reset\r\n" + b"".join(random_command(draws) for _ in range(1000))
    sent += CONVERSATIONS["cas_on_nothing_and_with_zero"] + CONVERSATIONS["too_large"]
    counts = []
    for server in pair:
        converse(server, [sent])
        with server.connect() as client:
            stats = client.stats()
        counts.append({name: stats[name] for name in names})
    assert counts[0] == counts[1]
