"""Stores and reads many numbered items, in pipelined batches."""

import itertools

from harness import store_command

FULL = b"SERVER_ERROR out of memory storing object"


def key_of(number):
    return b"key%07d" % number


def value_of(number, size, version=0):
    return (b"%d.%d;" % (version, number) * (size // 4 + 1))[:size]


def ask_all(client, commands):
    """Sends commands whose replies are one line each, and returns the replies."""
    commands, replies = iter(commands), []
    while batch := list(itertools.islice(commands, 200)):
        client.send(b"".join(batch))
        replies += [client.line() for _ in batch]
    return replies


def set_all(client, values):
    return ask_all(client, itertools.starmap(store_command, values.items()))


def read_all(client, keys):
    keys, found = iter(keys), {}
    while batch := list(itertools.islice(keys, 200)):
        client.send(b"get %s\r\n" % b" ".join(batch))
        found.update(client.values())
    return found
