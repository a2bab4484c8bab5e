"""A configuration file that a test changes under a running server."""

import json
import re
import signal

from harness import wait_until


class ConfigFile:
    def __init__(self, path, **settings):
        self.path, self.settings = path, {}
        self.flags = "--config", path
        self.change(**settings)

    def change(self, **settings):
        """None removes a setting."""
        merged = {**self.settings, **settings}
        self.settings = {name: value for name, value in merged.items() if value is not None}
        self.path.write_text("".join(f"{name} = {json.dumps(value, default=str)}\n"
                                     for name, value in self.settings.items()))

    def reload(self, server, **settings):
        self.change(**settings)
        return reload(server)


def outcomes_of(server):
    return re.findall(r"warning: reload ((?:done|refused): .*)\n", server.log())


def reload(server):
    """Sends SIGHUP, and returns what the log says of that reload."""
    before = len(outcomes_of(server))
    server.process.send_signal(signal.SIGHUP)
    return wait_until(lambda: outcomes_of(server)[before:])[0]
