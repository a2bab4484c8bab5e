"""The binary protocol's packets."""

import enum
import struct
from typing import NamedTuple

HEADER = struct.Struct(">BBHBBHIIQ")

Op = enum.IntEnum("Op", """GET SET ADD REPLACE DELETE INCR DECR QUIT FLUSH GETQ NOOP VERSION GETK
    GETKQ APPEND PREPEND STAT SETQ ADDQ REPLACEQ DELETEQ INCRQ DECRQ QUITQ FLUSHQ APPENDQ PREPENDQ
    VERBOSITY TOUCH GAT GATQ UNUSED SASL_LIST SASL_AUTH SASL_STEP GATK GATKQ""", start=0)


class Reply(NamedTuple):
    opcode: int
    status: int
    opaque: int
    cas: int
    extras: bytes
    key: bytes
    value: bytes

    def without_cas(self):
        return self._replace(cas=min(self.cas, 1))


def packet(opcode, key=b"", value=b"", extras=b"", cas=0, opaque=0):
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, 0, len(body), opaque, cas) + body


def store_packet(opcode, key, value, flags=0, exptime=0, **options):
    return packet(opcode, key, value, struct.pack(">II", flags, exptime), **options)


def counter_packet(opcode, key, delta, initial, exptime, **options):
    return packet(opcode, key, extras=struct.pack(">QQI", delta, initial, exptime), **options)


def read_reply(client):
    """Returns the next reply, or None once the connection is closed."""
    try:
        header = client.replies.read(HEADER.size)
    except ConnectionResetError:
        return None
    if not header:
        return None
    magic, opcode, key, extras, _, status, size, opaque, cas = HEADER.unpack(header)
    assert magic == 0x81
    body = client.replies.read(size)
    return Reply(opcode, status, opaque, cas, body[:extras], body[extras:extras + key],
                 body[extras + key:])


def ask(client, request):
    client.send(request)
    return read_reply(client)
