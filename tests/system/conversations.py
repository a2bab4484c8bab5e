"""Sends a fixed text to a server, and returns its replies in the form that is recorded."""

import re
from concurrent.futures import ThreadPoolExecutor

from reference import as_text

# The flags that memcached has gained since 1.6.18. test_meta_flags.py sends them in other modes.
META_FLAGS = {
    "chosen_cas": b"ms k 1 E7 c\r\n1\r\nms k 1 C6 E8\r\n2\r\nms k 1 C7 E8 c\r\n3\r\ntouch k 0\r\n"
                  b"mg k c v E9\r\nms k 1 MA E9 c\r\n4\r\nma k E10 c v\r\nmd k I E11\r\nmg k c\r\n"
                  b"md k C10\r\ncas k 0 0 1 11\r\n5\r\nget k\r\nmg n N0 E12 c\r\nma c N0 E13 c\r\n"
                  b"ms a 1 ME E14 c\r\nv\r\nms a 1 MR E15 c\r\nv\r\nmg a c\r\nmg c c\r\n",
    "chosen_cas_is_flushed_like_any_other": b"".join(
        b"ms k 1 E%d\r\nv\r\nmg k c\r\nflush_all\r\nmg k c\r\n" % cas
        for cas in (1, 1, 1 << 63, (1 << 64) - 1, 1)),
    "chosen_cas_orders_late_refreshes": b"".join(
        b"ms k 1 E%d\r\na\r\nms k 1 I C%d E5\r\nb\r\nmg k v c\r\n" % pair for pair in
        ((20, 19), (20, 20), (20, 21), (20, 1 << 63), (1 << 63, 20), (1 << 63, (1 << 63) + 1))),
    "emptied_value": b"md k x\r\nms k 3 F5 T90 E7\r\nold\r\nmd k x C6\r\nmd k x q\r\n"
                     b"mg k v f t c\r\nmd k x F9 E8\r\nmg k v f c\r\nmd k x I E9\r\nmg k v f c\r\n"
                     b"mg k v\r\nmd k x\r\nmg k v c\r\nmd k x T-1\r\nmg k v\r\n",
    "append_that_creates": b"ms k 2 MA s\r\nno\r\nms k 2 MA N0 T-1 F3 s\r\nab\r\n"
                           b"ms k 3 MP N-1 F4 s q\r\ncde\r\nms k 1 MA s\r\nf\r\nmg k v f t\r\n"
                           b"ms k 1 MA C1 N0 s\r\ng\r\nms e 1 MP N-1\r\nv\r\nmg e\r\n"
                           b"ms r 1 MR N0 s\r\nv\r\nms z 0 MA N0 s\r\n\r\nmg z s\r\n",
    "size_of_a_set": b"ms k 3 s\r\nabc\r\nms k 2 ME s k O1\r\nab\r\nms k 0 s\r\n\r\n",
    "get_unless_unchanged": b"mg k C7 v\r\nms k 2 E7\r\nab\r\nmg k C7 v s c\r\nmg k C8 v s c\r\n"
                            b"mg k C7\r\nmg k C0 v\r\nmg k C7 v T-1\r\nmg k C7 v\r\n",
}


def converse(server, pieces):
    with server.connect() as client, ThreadPoolExecutor() as pool:
        assert client.ask(b"flush_all\r\n") == b"OK"
        replies = pool.submit(client.replies.read)
        for piece in [*pieces, b"quit\r\n"]:
            client.send(piece)
        return as_text(re.sub(rb"(VALUE \S+ \d+ \d+) \d+", rb"\1 cas", replies.result()))
