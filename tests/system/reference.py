"""What memcached 1.6.45 answers. Debian 12 has an older release, so the answers are recorded.

With SKERRY_MEMCACHED set to the path of a 1.6.45, they come from that server instead, and must
equal the recorded ones. `--record` then saves them.
"""

import fcntl
import json
import os
import re
import zlib
from pathlib import Path

from harness import Memcached

VERSION = "1.6.45"
PROGRAM = os.environ.get("SKERRY_MEMCACHED")
RECORDINGS = Path(__file__).parent / "data" / f"memcached-{VERSION}.json"


def as_text(data):
    """Bytes as they are recorded: a long run of one byte, and a long text, are cut short."""
    text = re.sub(r"(.)\1{99,}", lambda run: f"<{len(run[0])} x {run[1]}>", data.decode("latin-1"),
                  flags=re.DOTALL)
    return text if len(text) < 3000 else f"{text[:200]}<{len(text)} in all, {digest_of(text)}>"


def digest_of(value):
    return f"{zlib.crc32(repr(value).encode()):08x}"


class Reference:
    def __init__(self, records):
        self.records = records
        self.server = Memcached(program=PROGRAM) if PROGRAM else None
        if self.server:
            with self.server.connect() as client:
                assert client.ask(b"version\r\n") == f"VERSION {VERSION}".encode()

    def answer(self, name, ask):
        """Returns the result of `ask(server)` for memcached, which JSON must be able to hold."""
        if not self.server:
            return json.loads(RECORDINGS.read_text())[name]
        answer = ask(self.server)
        with RECORDINGS.open("r+" if self.records else "r") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            recorded = json.load(file)
            if self.records:
                recorded[name] = answer
                file.seek(0)
                file.write(json.dumps(recorded, indent=0, sort_keys=True) + "\n")
                file.truncate()
        assert recorded.get(name) == answer, "the recording is out of date: run with --record"
        return answer

    def stop(self):
        if self.server:
            self.server.stop()
