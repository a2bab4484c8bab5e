"""Helpers for the tests of Lua objects."""

import os
import signal
from pathlib import Path

from harness import wait_until

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def calls(client, *texts):
    """Makes the calls in one multiget, and returns their answers."""
    client.send(f"get {' '.join(texts)}\r\n".encode())
    found = client.values()
    assert [key.decode() for key, _ in found] == list(texts)
    return [value.decode() for _, value in found]


def call(client, text):
    return calls(client, text)[0]


def folder_with(folder, **scripts):
    folder.mkdir(exist_ok=True)
    for name, text in scripts.items():
        (folder / f"{name}.lua").write_text(text)
    return folder


def crash_scriptd(server):
    """Kills scriptd, and waits until its successor serves, so a stop cannot race the restart."""
    os.kill(pid := server.peers()["scriptd"], signal.SIGKILL)

    def is_back():
        port = server.programs.report(server.name)["scriptd"]
        return port["state"] == "serving" and port["pid"] != pid
    wait_until(is_back)


def counters(server):
    return server.programs.report(server.name)["scriptd"]["counters"]
