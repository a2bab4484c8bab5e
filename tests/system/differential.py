"""Random commands in all three dialects, split at random bytes, to Skerry and to memcached 1.6.45.

The replies must match, apart from what `normalize` hides and from the padding of counters, whose
values are never read as bytes. docs/compatibility.md lists these.
"""

import base64
import random
import re
import struct
from concurrent.futures import ThreadPoolExecutor

from binary import Op, counter_packet, packet, read_reply, store_packet
from harness import store_command
from reference import digest_of

KEYS = [b"k%d" % i for i in range(8)]
COUNTERS = [b"n0", b"n1"]
# Far above the CAS values that servers issue, so that all of them compare alike with a chosen one.
CHOSEN_CAS = 7 << 60
MARKS_OF_A_READ = rb" h[01]| fetch=\w+"


class Commands:
    """Random commands. A seed gives the same ones for any server, apart from CAS values."""

    def __init__(self, seed, cas_of, new_flags):
        self.draws = random.Random(seed)
        self.cas_of = cas_of
        self.new_flags = new_flags  # Whether to use those that a memcached 1.6.18 lacks.

    def pick(self, *choices):
        return self.draws.choice(choices)

    def value(self):
        return b"x" + self.pick(b"a", b"\r", b"\0") * self.pick(0, 0, 5, 400, 3000, 30_000)

    def cas(self, key):
        return self.pick(self.cas_of[key], self.cas_of[key], 1, 1 << 63)

    def classic(self):
        key, counter = self.pick(*KEYS), self.pick(*COUNTERS)
        exptime, noreply = self.pick(0, 0, 5000, -1), self.pick(b"", b"", b" noreply")
        value = self.value()
        data = b"%s %d %d %d" % (key, self.pick(0, 7), exptime, len(value))
        keys = b" ".join(self.draws.choices(KEYS, k=self.pick(1, 2, 6)))
        return self.pick(
            *(b"%s %s%s\r\n%s\r\n" % (verb, data, noreply, value) for verb in
              (b"set", b"set", b"add", b"replace", b"append", b"prepend")),
            b"cas %s %d%s\r\n%s\r\n" % (data, self.cas(key), noreply, value),
            *(b"%s %s\r\n" % (verb, keys) for verb in
              (b"get", b"get", b"gets", b"gat %d" % exptime, b"gats 0")),
            b"delete %s%s\r\n" % (self.pick(key, counter), noreply),
            b"touch %s %d%s\r\n" % (key, exptime, noreply),
            b"incr %s 1%s\r\n" % (key, noreply),
            b"%s %s %d\r\n" % (self.pick(b"incr", b"decr"), counter, self.draws.getrandbits(64)),
            store_command(counter, b"%d" % self.draws.getrandbits(40)),
            b"flush_all%s\r\n" % noreply if self.draws.random() < 0.1 else b"bogus\r\n")

    def meta(self):
        verb = self.pick(b"mg", b"mg", b"mg", b"ms", b"ms", b"md", b"ma", b"me")
        key = self.pick(*(COUNTERS if verb == b"ma" else KEYS))
        cas, ttl = b"C%d" % self.cas(key), b"T%d" % self.pick(0, 1000, 5000)
        chosen = b"E%d" % (CHOSEN_CAS | self.draws.getrandbits(60))
        own = {b"mg": [*b"c f h l s t u v v".split(), ttl, b"N2000", b"R3000", cas, chosen],
               b"ms": [b"c", b"s", b"F9", b"I", b"N2000", cas, ttl, chosen,
                       b"M" + self.pick(*b"E A P R S".split())],
               b"md": [b"I", b"I", b"x", b"F8", cas, ttl, chosen],
               # No T: memcached loses it whenever it has to copy the item.
               b"ma": [b"c", b"t", b"v", b"N2000", b"J7", b"D%d" % self.draws.getrandbits(63), cas,
                       chosen, b"M" + self.pick(*b"I + D -".split())],
               b"me": []}[verb]
        lacking = () if self.new_flags else (b"E", b"x", *([b"s", b"N"] if verb == b"ms" else []))
        own = [flag for flag in own if not flag.startswith(lacking)]
        flags = [*own, b"b", b"k", b"q", b"O%d" % self.draws.getrandbits(20)] if own else []
        flags = list(dict.fromkeys(self.draws.sample(flags, self.draws.randint(0, len(flags)))))
        words = [verb, base64.b64encode(key) if b"b" in flags else key, *flags]
        if verb != b"ms":
            return b" ".join(words) + b"\r\n"
        value = self.value()
        return b"%s\r\n%s\r\n" % (b" ".join([*words[:2], b"%d" % len(value), *flags]), value)

    def binary(self):
        key, counter = self.pick(*KEYS), self.pick(*COUNTERS)
        exptime = self.pick(0, 5000, 1_700_000_000)
        marks = {"opaque": self.draws.getrandbits(32), "cas": self.pick(0, 0, self.cas(key))}

        def op(names):
            return Op[self.pick(*names.split())]

        return self.pick(
            packet(op("GET GETQ GETK GETKQ"), key, **marks),
            packet(op("GAT GATQ GATK GATKQ TOUCH"), key, b"", struct.pack(">I", exptime), **marks),
            *[store_packet(op("SET SETQ SET ADD ADDQ REPLACE REPLACEQ"), key, self.value(), 7,
                           exptime, **marks)] * 2,
            packet(op("APPEND APPENDQ PREPEND PREPENDQ"), key, self.value(), **marks),
            packet(op("DELETE DELETEQ"), key, **marks),
            counter_packet(op("INCR INCRQ DECR DECRQ"), counter, self.draws.getrandbits(63), 5,
                           self.pick(0, 0xffffffff), cas=self.pick(0, self.cas(counter))),
            packet(op("FLUSH FLUSHQ") if self.draws.random() < 0.1 else Op.VERSION))


def normalize(line):
    line = re.sub(rb"^(VALUE \S+ \d+ \d+) \d+", rb"\1 cas", line)
    line = re.sub(rb" c([1-9]\d*)", lambda cas: cas[0] if int(cas[1]) >= CHOSEN_CAS else b" cas",
                  line)
    line = re.sub(rb" l\d+", b" idle", line)
    line = re.sub(rb" t(\d+)", lambda ttl: b" t%d" % round(int(ttl[1]), -3), line)
    return re.sub(rb"^(ME \S+) .*(fetch=\w+).*", rb"\1 \2", line)


def replies_of(server, seed, rounds, new_flags=True):
    """Each round is one pipelined batch, of text and meta commands mixed or of binary ones."""
    with server.connect() as text, server.connect() as binary, ThreadPoolExecutor() as pool:
        assert text.ask(b"flush_all\r\nset spacer 0 0 0 noreply\r\n\r\n") == b"OK"
        for number in range(rounds):
            cas_of = {key: int([*re.findall(rb"cas=(\d+)", text.ask(b"me %s\r\n" % key)), 1][0])
                      for key in KEYS + COUNTERS}
            commands = Commands(f"{seed}/{number}", cas_of, new_flags)
            if number % 3 == 2:
                client, sent = binary, [commands.binary() for _ in range(40)] + [packet(Op.NOOP)]
                replies = (reply.without_cas() for reply in iter(lambda: read_reply(binary), None))
                end = Op.NOOP
            else:
                sent = [commands.pick(commands.classic, commands.meta)() for _ in range(40)]
                client, sent = text, sent + [b"mn\r\n"]
                replies, end = map(normalize, text.lines_until(None)), b"MN"
            got = pool.submit(list, iter(lambda: until(end, next(replies)), None))
            stream = b"".join(sent)
            cuts = [0, *sorted(commands.draws.sample(range(len(stream)), 20)), len(stream)]
            for first, last in zip(cuts, cuts[1:]):
                client.send(stream[first:last])
            yield [command[:60] for command in sent], got.result()


def until(end, reply):
    return None if end in (reply, getattr(reply, "opcode", None)) else reply


def assert_matches(server, reference, seed, rounds, hidden=rb"^$", new_flags=True):
    """`hidden` is a pattern for what else may differ. Only a digest of each round's replies is
    recorded, so a live memcached is needed to see how they differ."""
    def shown(source):
        for sent, replies in replies_of(source, seed, rounds, new_flags):
            yield sent, [re.sub(hidden, b"", reply) if isinstance(reply, bytes) else tuple(reply)
                         for reply in replies]

    theirs = []

    def digests_of(memcached):
        theirs.extend(replies for _, replies in shown(memcached))
        return " ".join(map(digest_of, theirs))

    digests = reference.answer(f"random/{seed}", digests_of).split()
    for number, ((sent, got), digest) in enumerate(zip(shown(server), digests, strict=True)):
        assert len(got) > 5 and (not theirs or got == theirs[number]), sent
        assert digest_of(got) == digest, ("set SKERRY_MEMCACHED to see the difference", sent, got)
