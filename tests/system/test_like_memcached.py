"""The same bytes go to Skerry and to memcached 1.6.45, and the replies must match."""

import contextlib
import struct

import pytest

from binary import Op, counter_packet, packet, read_reply, store_packet
from conversations import META_FLAGS, converse
from harness import store_command

LONG = b"k" * 251
HUGE = b"v" * ((1 << 20) + 1)

CONVERSATIONS = {
    "unknown": b"\r\n\n \r\nx\r\nbogus\r\nGET k\r\nsett k 0 0 1\r\nstats bogus\r\n"
               b"bogus noreply\r\n",
    "spaces_and_bare_newlines": b"set  k  0  0  1 \nv\r\nget   k  k \nget k\r\r\n",
    "too_few_words": b"get\r\ngets \r\ngat\r\nset k 0 0\r\nincr k\r\ntouch k\r\ncas k 0 0 1\r\n"
                     b"v\r\ndelete\r\n",
    "too_many_words": b"set k 0 0 1 a noreply\r\n1\r\nincr k 1 a noreply\r\ntouch k 9 a b\r\n"
                      b"get k\r\ndelete k 0 a\r\nflush_all 0 a b\r\n",
    "extra_word_is_ignored": b"set k 0 0 1 x\r\n1\r\nincr k 1 x\r\ntouch k 0 x\r\nversion x\r\n",
    "bad_numbers": b"set k x 0 1\r\nv\r\nset k 0 x 1\r\nv\r\nset k 0 0 x\r\nset k 0 0 -1\r\n"
                   b"set k -1 0 1\r\nv\r\nset k 0 0 2147483646\r\nset k 0 0 4294967295\r\n"
                   b"cas k 0 0 1 x\r\nv\r\n"
                   b"incr k x\r\ndecr k -1\r\nincr k 18446744073709551616\r\ntouch k x\r\n"
                   b"gat x k\r\nflush_all x\r\n",
    "odd_numbers": b"set k +4294967295 -0 001\r\n1\r\nincr k 02\r\nget k\r\n",
    "errors_under_noreply": b"set k x 0 1 noreply\r\nv\r\nincr k x noreply\r\ntouch k x noreply\r\n"
                            b"delete k 5 noreply\r\nflush_all x noreply\r\nset k 0 0 x noreply\r\n"
                            b"set k 0 0 1 noreply\r\nabc\r\nincr k noreply\r\n",
    "bad_data_keeps_the_old_value": b"set k 0 0 1\r\na\r\nset k 0 0 1\r\nbcd\r\nset k 0 0 3\r\n"
                                    b"b\r\nxx\r\nset k 0 0 1\nb\n\nget k\r\n",
    "long_keys": b"set %s 0 0 1\r\nv\r\ndelete %s\r\nincr %s 1\r\ntouch %s 1\r\n" % ((LONG,) * 4),
    "longest_key": store_command(LONG[1:], b"v") + b"get a %s b %s\r\n" % (LONG[1:], LONG[1:]),
    "odd_keys": b"".join(store_command(key, key) + b"get %s\r\n" % key for key in
                         (b"\x01\x7f", b"\xff\xfe", b"a\tb", b"a\rb", b"noreply", b"\x1b[2J")),
    "odd_values": b"".join(store_command(b"k", value) + b"get k\r\n" for value in
                           (b"", b"\r\n", b"END\r\n", bytes(range(256)))),
    "delete_forms": b"delete k 0\r\ndelete k 1\r\ndelete k 0 noreply\r\ndelete k noreply 0\r\n"
                    b"delete k 00\r\n",
    "gat_forms": b"gat 10\r\nset k 0 0 1\r\nv\r\ngat 100 k x\r\ngat -1 k k\r\nget k\r\n",
    "expiry_forms": b"".join(store_command(b"k", b"v", exptime=time) + b"get k\r\n" for time in
                             (0, -1, 2592000, 2592001, 1700000000, 2147483647, 4294967295,
                              4294967296 - 3600)),
    "counters": b"".join(store_command(b"k", value) + b"incr k 2\r\ndecr k 5\r\n" for value in
                         (b"18446744073709551615", b"18446744073709551616", b"", b"-1", b" 7",
                          b"7 x", b"7x", b"007", b"+7", b"7\0\0", b"\0007")),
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
    "pipelined_sets_and_gets_keep_their_order": b"".join(
        store_command(b"k", b"%d" % i) + b"get x k y\r\n" for i in range(300)),
    "meta_without_enough": b"mg\r\nms\r\nms k\r\nmd\r\nma\r\nme\r\nmx k\r\nmn x\r\nme k\r\n",
    "meta_bad_flags": b"".join(
        b"%s k %s\r\n" % (verb, flags) for verb in (b"mg", b"md", b"ma") for flags in (
            b"v v", b"z", b"\xff", b"!", b"5", b"Ex", b"E", b"M", b"x", b"Tx",
            b"Nx", b"Rx", b"Fx", b"Cx", b"Jx", b"Dx", b"MM", b"Mxx",
            b"b", b"O" + b"o" * 32, b"k " * 18, b"k " * 19,
            b"Tx Dx", b"Tx Fx", b"q z", b"Px Lx")),
    "meta_counter_with_a_new_expiry": b"ma k N100 T0 t\r\ntouch k 9\r\nma k T0 t v\r\nmg k t\r\n",
    "meta_set_refusals_skip_the_data": b"".join(
        b"ms k 2 %s\r\nmn\r\n" % flags for flags in (b"z", b"MX", b"Tx q", b"O" + b"o" * 32,
                                                     b"Ex", b"k " * 17, b"k " * 18)),
    "meta_long_keys": b"mg %s\r\nmd %s\r\nma %s\r\nme %s\r\n" % ((LONG,) * 4),
    "meta_set_bad_sizes": b"ms k x\r\nms k -1\r\nms k 1 q\r\nabc\r\nms %s 1\r\nv\r\n" % LONG,
    "meta_too_large": b"".join(store_command(b"k", b"old") + b"ms k %d %s\r\n%s\r\nmg k\r\n" % (
        len(HUGE), flags, HUGE) for flags in (b"", b"q", b"MA")),
    "meta_base64": b"ms YSBiCg== 1 b k\r\nv\r\nmg YSBiCg== b k v\r\nmd YSBiCg== k b\r\n"
                   b"mg YSBiCg== k b\r\nset foo 0 0 1\r\nv\r\nmg Zm9v b k\r\nms Zm9v 1 b\r\n1\r\n"
                   b"mg foo k\r\nma Zm9v b k v\r\nmg Zm9 b\r\nmg ==== b\r\n",
    "meta_stampede": b"mg k N100 s v\r\nmg k N100 s v\r\nms k 1 T100\r\nv\r\nmg k R30 v\r\n"
                     b"mg k R200 v\r\nmg k R200\r\nmd k I T50\r\nmg k v\r\nmg k v\r\nget k\r\n"
                     b"ms k 1 I C1\r\nw\r\nmg k v\r\nms k 1\r\nx\r\nmg k v\r\n",
    "meta_quiet": b"mg k q v\r\nmd k q\r\nma k q\r\nms k 1 q ME\r\n1\r\nms k 1 q ME\r\n1\r\n"
                  b"ma k q v\r\nmg k q v\r\nmd k q\r\nma k q N0 J5 v\r\nmn\r\n",
    **META_FLAGS,
    "stats_detail": b"stats detail on\r\nset a:1 0 0 1\r\nv\r\nget a:1 a:2 plain\r\ndelete a:1\r\n"
                    b"stats detail dump\r\nstats detail off\r\nget a:1\r\nstats detail dump\r\n"
                    b"stats reset\r\nstats detail dump\r\n",
}

# What is sent, and Skerry's reply. docs/compatibility.md gives the reasons.
DIFFERENCES = {
    "long_key_in_a_get": (b"mn\r\nget a %s b\r\ngat 1 %s\r\nget a\r\n" % (LONG, LONG),
                          "MN\r\n" + "CLIENT_ERROR bad command line format\r\n" * 2 + "END\r\n"),
    "spaces_before_a_command": (b"  get k\r\n", "END\r\n"),
    "plus_sign": (b"incr k +2\r\n", "NOT_FOUND\r\n"),
    "delete_of_many_keys": (b"delete a b c d\r\n", "CLIENT_ERROR bad command line format\r\n"),
    "the_key_noreply": (b"delete noreply\r\n", "NOT_FOUND\r\n"),
    "me_decodes_its_key": (b"me Zm9 b\r\n", "CLIENT_ERROR bad command line format\r\n"),
    "a_refused_value_is_not_run": (b"ms k 2 !\r\nmn\r\n",
                                   "CLIENT_ERROR bad command line format\r\n"),
    "dates_after_2038": (b"set k 0 4102444800 1\r\nv\r\ngat 4200000000 k\r\nget k\r\n",
                         "STORED\r\n" + "VALUE k 0 1\r\nv\r\nEND\r\n" * 2),
    "minus_one_as_32_bits": (
        b"".join(b"set k 0 0 1 noreply\r\n1\r\n%s\r\nget k\r\n" % (command % 4294967295)
                 for command in (b"touch k %d", b"gat %d k", b"mg k T%d", b"ms k 1 T%d\r\nv",
                                 b"md k I T%d", b"ma k T%d")),
        "TOUCHED\r\nEND\r\nVALUE k 0 1\r\n1\r\nEND\r\nEND\r\n" + "HD\r\nEND\r\n" * 4),
}

PACKETS = {
    "body_over_a_gibibyte": struct.pack(">BBHBBHIIQ", 0x80, 1, 1, 8, 0, 0, (1 << 30) + 1, 0, 0),
    "quiet_then_noop": store_packet(Op.SETQ, b"k", b"a") + store_packet(Op.ADDQ, b"k", b"b")
    + packet(Op.DELETEQ, b"k") + packet(Op.GETKQ, b"k") + packet(Op.NOOP, opaque=5),
    "version": packet(Op.VERSION),
    "any_bytes_in_a_key": store_packet(Op.SET, b" \r\n\0", b"v") + packet(Op.GETK, b" \r\n\0"),
    "unknown_opcode": packet(0x1b, value=b"skipped") + packet(0x70) + packet(Op.NOOP),
    "sasl_when_it_is_off": packet(Op.SASL_LIST) + packet(Op.SASL_AUTH, b"PLAIN", b"\0a\0b"),
    "stat_forms": b"".join(packet(Op.STAT, key) for key in (b"reset", b"bogus", b"detail x")),
    "counter_that_must_exist": counter_packet(Op.INCR, b"k", 1, 5, 0xffffffff)
    + store_packet(Op.SET, b"k", b"x") + counter_packet(Op.DECRQ, b"k", 1, 5, 0),
    "too_large": b"".join(store_packet(Op.SET, b"k", b"old") + store_packet(op, b"k", HUGE)
                          + packet(Op.GET, b"k") for op in (Op.SET, Op.SETQ, Op.REPLACE)),
    "long_key": packet(Op.GET, LONG),
    "no_key": packet(Op.GET),
    "extras_that_do_not_belong": packet(Op.DELETE, b"k", extras=bytes(4)),
    "extras_that_are_missing": packet(Op.SET, b"k", b"v"),
    "value_that_does_not_belong": packet(Op.NOOP, value=b"v"),
    "body_shorter_than_its_key": struct.pack(">BBHBBHIIQ", 0x80, 0, 5, 0, 0, 0, 1, 0, 0) + b"12345",
    "bad_magic": packet(Op.NOOP) + b"\x81" + bytes(23),
    "quiet_quit": packet(Op.NOOP) + packet(Op.QUITQ),
}


def bytewise(sent):
    return [sent[i:i + 1] for i in range(len(sent))]


@pytest.mark.parametrize("topic", CONVERSATIONS)
def test_conversation(skerry, reference, topic):
    sent = CONVERSATIONS[topic]
    expected = reference.answer(f"text/{topic}", lambda server: converse(server, [sent]))
    assert converse(skerry, [sent]) == expected
    if len(sent) < 2000:
        assert converse(skerry, bytewise(sent)) == expected


@pytest.mark.parametrize("topic", PACKETS)
def test_binary_conversation(skerry, reference, topic):
    def talk(server, pieces):
        with server.connect() as client:
            client.send(packet(Op.FLUSHQ))
            with contextlib.suppress(ConnectionError):  # Some of these get the connection closed.
                for piece in [*pieces, packet(Op.QUIT)]:
                    client.send(piece)
            return [repr(tuple(reply.without_cas()))
                    for reply in iter(lambda: read_reply(client), None)]

    sent = PACKETS[topic]
    expected = reference.answer(f"binary/{topic}", lambda server: talk(server, [sent]))
    assert expected and talk(skerry, [sent]) == expected
    if len(sent) < 2000:
        assert talk(skerry, bytewise(sent)) == expected


@pytest.mark.parametrize("topic", DIFFERENCES)
def test_a_deliberate_difference(skerry, reference, topic):
    sent, ours = DIFFERENCES[topic]
    assert converse(skerry, [sent]) == ours
    assert reference.answer(f"difference/{topic}", lambda server: converse(server, [sent])) != ours
