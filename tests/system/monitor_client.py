"""A client of what `--http` serves."""

import http.client
import json
import re
import subprocess

from harness import MAX_WAIT, free_port


class Monitor:
    def __init__(self, host="127.0.0.1"):
        self.host, self.port = host, free_port()
        self.flags = ["--http", f"{host}:{self.port}"]
        self.url = f"http://{host}:{self.port}/"

    def ask(self, path, method="GET", **headers):
        """Returns the status and the body."""
        connection = http.client.HTTPConnection(self.host, self.port, timeout=MAX_WAIT)
        try:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def status(self, **headers):
        return json.loads(self.ask("/status.json", **headers)[1])

    def metrics(self):
        """Returns the samples by name and labels, without the prefix `skerry_`."""
        status, text = self.ask("/metrics")
        assert status == 200
        samples = re.findall(r"^skerry_(.*) (\S+)$", text, re.M)
        return {name: float(value) for name, value in samples}

    def check_metrics(self):
        check = subprocess.run(["promtool", "check", "metrics"], input=self.ask("/metrics")[1],
                               text=True, capture_output=True)
        assert (check.returncode, check.stdout + check.stderr) == (0, "")
