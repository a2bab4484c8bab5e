"""Debian's Chromium with no window, driven by the DevTools protocol over a pair of pipes."""

import base64
import itertools
import json
import os
import select
import subprocess

from harness import MAX_WAIT, wait_until


class Browser:
    """One page, for a `with` block. `events` has every DevTools event received so far."""

    def __init__(self, profile, width=1240, height=720):
        flags = ["--remote-debugging-pipe", "--disable-gpu", "--disable-background-networking",
                 "--disable-component-update", "--no-first-run", "--no-proxy-server",
                 f"--user-data-dir={profile}", f"--window-size={width},{height}",
                 *(["--no-sandbox"] if os.geteuid() == 0 else [])]
        self.process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh",
             "chromium-headless-shell", *flags],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.numbers, self.input, self.events, self.session = itertools.count(1), b"", [], {}

    def __enter__(self):
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Log", "Network", "Runtime"):
            self.call(f"{domain}.enable")
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait()

    def call(self, method, **parameters):
        number = next(self.numbers)
        message = {"id": number, "method": method, "params": parameters, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        while (message := self.receive()).get("id") != number:
            self.events.append(message)
        assert "result" in message, message
        return message["result"]

    def receive(self):
        while b"\0" not in self.input:
            assert select.select([self.process.stdout], [], [], MAX_WAIT)[0]
            self.input += (more := self.process.stdout.read(1 << 20))
            assert more, "the browser has ended"
        message, _, self.input = self.input.partition(b"\0")
        return json.loads(message)

    def open(self, url):
        assert "errorText" not in self.call("Page.navigate", url=url)
        wait_until(lambda: self.evaluate("location.href + document.readyState") == url + "complete")

    def evaluate(self, expression):
        result = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    def texts(self, selector):
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})]"
                             ".map(each => each.textContent)")

    def visible_text(self, selector):
        """Returns the text as a user sees it, in lines."""
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})]"
                             ".filter(each => each.getClientRects().length > 0)"
                             ".map(each => each.innerText ?? each.textContent).join('\\n')")

    def boxes(self, selector):
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})]"
                             ".map(each => each.getBoundingClientRect().toJSON())")

    def resize(self, width, height):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height,
                  deviceScaleFactor=1, mobile=False)

    def events_of(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])
