"""Stores and reads items with any key, for the tests of the commands that copy them."""

import base64


def fill(server, items):
    """`items` maps each key to its value, flags and expiry."""
    with server.connect() as client:
        for key, (value, flags, expiry) in items.items():
            name, option = (key, b"") if key.isalnum() else (base64.b64encode(key), b" b")
            client.send(b"ms %s %d%s F%d T%d q\r\n%s\r\n" % (
                name, len(value), option, flags, expiry, value))
        assert client.ask(b"mn\r\n") == b"MN"


def item_of(client, key):
    """Returns the item's value, flags and seconds left, or None."""
    words = client.ask(b"mg %s b v f t\r\n" % base64.b64encode(key)).split()
    if words == [b"EN"]:
        return None
    return client.replies.read(int(words[1]) + 2)[:-2], int(words[2][1:]), int(words[3][1:])
