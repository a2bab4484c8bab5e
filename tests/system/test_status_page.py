"""The status page, in a real browser."""

import re

import pytest

from browser import Browser
from harness import stopped, wait_until
from monitor_client import Monitor

MARKUP = "<img/src=x/onerror=document.title='run'>"


@pytest.mark.unsanitized
def test_the_page_follows_a_live_node(new_ring, join, programs, tmp_path):
    monitor, ring = Monitor(), new_ring("--cells", 1)
    node = ring.add("-m", 16, *monitor.flags)
    with Browser(tmp_path / "profile") as page, node.connect() as client:
        def under_load(condition):
            return wait_until(lambda: [client.get(key) for key in keys] and condition())

        keys = [MARKUP.encode()] * 3 + [b"absent"]
        assert client.set(keys[0], b"value") == b"STORED"
        page.open(monitor.url)
        under_load(lambda: page.texts("#health") == ["ready"])
        assert sorted(page.texts(".port .name")) == ["cached", "frontend", "replicator", "synapsed"]
        under_load(lambda: re.fullmatch(r"[1-9][\d.K]*/s · [\d.]+ (µs|ms)",
                                        *page.texts("[data-port=cached] .rate")))
        under_load(lambda: page.texts("#hit-ratio strong") == ["75.0%"])
        under_load(lambda: page.texts("#items strong") == ["1"])
        join(node.name, "cached", "unused", "-m", 32)
        wait_until(lambda: page.texts("[data-port=unused] .rate") == ["0/s · –"])
        assert "of 16 MiB" in page.texts("#memory")[0]
        assert "Plug in a tap" in page.texts("#hot-keys")[0]

        join(node.name, "tap", "tap")
        programs.xseg("plug", node.name, "tap", "--after", "frontend")
        under_load(lambda: page.texts("#hot-keys td.text") == [MARKUP, "absent"])
        assert page.texts("img") == [] and page.evaluate("document.title") != "run"
        assert page.texts("#changes li")[0].endswith("tap was plugged in before replicator")
        assert page.evaluate("""['frontend', 'tap', 'replicator', 'cached'].map(name =>
            document.querySelector(`[data-port=${name}]`).getBoundingClientRect().x)
            .every((x, index, all) => index === 0 || x > all[index - 1])""")

        other = ring.add()
        wait_until(lambda: page.texts("#ring td.text") == ["0000–7fff", "8000–ffff"])
        assert len(page.texts("#ring circle")) == 2 and other.address in page.texts("#ring td")

        with stopped(node.peers()["cached"]):
            wait_until(lambda: page.texts(".troubled .name") == ["cached"])
            assert page.texts("#health")[0].startswith("not healthy")

        asked = {each["request"]["url"] for each in page.events_of("Network.requestWillBeSent")}
        assert all(url.startswith((monitor.url, "data:")) for url in asked) and len(asked) > 3
        assert page.events_of("Runtime.exceptionThrown") + page.events_of("Log.entryAdded") == []

        node.process.terminate()
        wait_until(lambda: page.texts("#health") == ["the server does not answer"])
        assert node.process.wait() == 0
