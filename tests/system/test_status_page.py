"""The status page, in a real browser."""

import contextlib
import os
import re
import signal

import pytest

from backends import keys_of, store_all
from browser import Browser
from harness import (namespace, needs_root, network_of, stats_of, stopped, store_command,
                     wait_until)
from monitor_client import Monitor
from rings import SHORT_LEASE, crash_together

pytestmark = pytest.mark.unsanitized

MARKUP = "<img/src=x/onerror=document.title='run'>"
CLOCK = r"\d\d:\d\d:\d\d"
ABOVE_ZERO = r"(0\.\d+|[1-9][\d.]*K?)"


@pytest.fixture
def monitor():
    return Monitor()


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with Browser(tmp_path_factory.mktemp("profile")) as one:
        yield one


@pytest.fixture
def page(browser):
    browser.events.clear()
    browser.resize(1240, 720)
    yield browser
    browser.open("about:blank")
    assert browser.events_of("Runtime.exceptionThrown") == []


def says(page, selector, pattern, load=lambda: None):
    """Waits until the elements show a text, and calls `load` meanwhile."""
    def matches():
        load()
        return re.search(pattern, page.visible_text(selector))

    return wait_until(matches)


def old_sections(page):
    return page.evaluate("""[...document.querySelectorAll('section')].filter(each =>
        each.offsetParent && getComputedStyle(each.querySelector('.body')).opacity < 1)
        .map(each => each.id)""")


def plug_a_tap(server, join):
    join(server.name, "tap", "tap")
    server.programs.xseg("plug", server.name, "tap", "--after", "frontend")


def get_all(client, keys):
    client.send(b"get %s\r\n" % b" ".join(keys))
    return client.values()


def assert_trouble_comes_first_on_a_phone(page):
    page.resize(390, 700)
    wait_until(lambda: page.evaluate("""[document.documentElement,
        ...document.querySelectorAll('.body')].every(each => each.scrollWidth <= each.clientWidth)
        && innerWidth === 390"""))
    first, *others = page.boxes("section:not([hidden])")
    assert [first] == page.boxes("#troubles")
    assert all(box["top"] > first["bottom"] for box in others)
    for box in first, *page.boxes("#health"):
        assert 0 <= box["left"] < box["right"] <= 390 and 0 <= box["top"] < box["bottom"] <= 700


def test_the_page_follows_a_live_node_and_marks_what_is_old(new_ring, join, monitor, page):
    ring = new_ring("--cells", 1)
    node = ring.add("-m", 16, "--reserve", "<b>=1m", *monitor.flags)
    other = ring.add()
    keys = [MARKUP.encode()] * 3 + [b"absent"]
    with node.connect() as client:
        def load():
            get_all(client, keys)

        assert client.set(keys[0], b"value") == b"STORED"
        page.open(monitor.url)
        says(page, "#hot-keys", "Plug in a tap")
        assert sorted(page.texts(".port .name")) == ["cached", "frontend", "replicator", "synapsed"]
        join(node.name, "cached", "unused", "-m", 32)
        plug_a_tap(node, join)
        says(page, "#health", "^ready$", load)
        says(page, "[data-port=tap] .rate", r"^[1-9][\d.K]*/s · ", load)
        says(page, "#hit-ratio strong", "^75.0%$", load)
        says(page, "#items strong", "^1$")
        says(page, "[data-port=unused] .rate", "^0/s · –$")
        says(page, "#memory", "of 16 MiB")
        says(page, "#reserves", r"<b>\s+0 B of 1 MiB")
        says(page, "#events", f"{CLOCK}\ntap was plugged in before replicator")
        wait_until(lambda: page.texts("#hot-keys td.text") == [MARKUP, "absent"])
    assert page.texts("#clients td.text") == ["127.0.0.1"]
    assert page.texts("img, b") == [] and page.evaluate("document.title") != "run"
    lefts = [page.boxes(f"[data-port={name}]")[0]["left"]
             for name in ("frontend", "tap", "replicator", "cached")]
    assert lefts == sorted(set(lefts))
    assert page.texts("#ring td.range") == ["0000–7fff", "8000–ffff"]
    assert len(page.texts("#ring circle")) == 2 and other.address in page.texts("#ring td")
    wait_until(lambda: old_sections(page) == [])

    with stopped(node.peers()["cached"]):
        wait_until(lambda: old_sections(page) == ["memory", "items", "ring", "hot-keys", "clients",
                                                  "reserves"])
        says(page, "#ring .mark", f"^old: as of {CLOCK}$")
        says(page, "#troubles", "Not healthy: .*cached is stalled")
        says(page, "#health", "^not healthy$")
        assert page.texts(".troubled .name") == ["cached"]
        assert page.texts("#hot-keys td.text") == [MARKUP, "absent"]
        assert_trouble_comes_first_on_a_phone(page)
    wait_until(lambda: old_sections(page) == [])

    asked = {each["request"]["url"] for each in page.events_of("Network.requestWillBeSent")}
    assert all(url.startswith((monitor.url, "data:")) for url in asked) and len(asked) > 3
    assert page.events_of("Log.entryAdded") == []


def test_all_commands_count_and_the_plots_are_there_at_once(start, monitor, page):
    with start(*monitor.flags).connect() as client:
        def seconds_with(series):
            return sum(map(bool, monitor.status()["history"][series]))

        def load():
            assert client.ask(b"incr absent 1\r\n") == client.ask(b"delete absent\r\n")

        assert client.set(b"key", b"value") == b"STORED"
        wait_until(lambda: client.get(b"key") and seconds_with("hit_ratio") >= 2)
        wait_until(lambda: monitor.status()["rates"]["gets"] == 0)
        page.open(monitor.url)
        lines = wait_until(lambda: page.evaluate("""['commands', 'hit-ratio', 'latency'].flatMap(
            id => document.querySelector(`#${id} .line`)?.getAttribute('d') ?? [])"""))
        assert [line.count(",") >= 2 for line in lines] == [True] * 3
        says(page, "#commands", f"\n{ABOVE_ZERO}\n+0 gets, 0 sets", load)
        says(page, "#latency strong", r"\d (µs|ms)", load)


def test_a_section_with_a_selection_says_that_it_is_paused(start, monitor, page):
    with start(*monitor.flags).connect() as client:
        page.open(monitor.url)
        says(page, "#items strong", "^0$")
        page.evaluate("getSelection().selectAllChildren(document.querySelector('#items strong'))")
        says(page, "#items .mark", "^paused")
        assert client.set(b"key", b"value" * 100_000) == b"STORED"
        says(page, "#memory strong", r"^[4-9]\d\d KiB|MiB")
        assert page.evaluate("getSelection().toString()").strip() == "0"
        page.evaluate("getSelection().removeAllRanges()")
        says(page, "#items strong", "^1$")
        assert page.visible_text(".mark") == ""


def test_a_server_that_stands_still_is_marked_after_two_missed_updates(start, monitor, page):
    server = start(*monitor.flags)
    page.open(monitor.url)
    # The page's timers fire in order, however slow the machine is.
    page.evaluate("""{
        const original = fetch;
        window.fetch = (...request) => {
            const timer = setTimeout(() => { window.lateTitle = document.title; }, 1900);
            return original(...request).finally(() => clearTimeout(timer));
        };
        window.lateTitle = null;
    }""")
    updated = says(page, "#updated", CLOCK)[0]
    wait_until(lambda: updated not in page.visible_text("#updated"))
    with contextlib.ExitStack() as stack:
        for pid in server.process.pid, *server.peers().values():
            stack.enter_context(stopped(pid))
        page.evaluate("window.lateTitle = null")
        title = wait_until(lambda: page.evaluate("lateTitle"))
        silence = "No update since " + says(page, "#updated", CLOCK)[0]
        assert silence in title and silence in page.visible_text("#silence")
        assert page.texts("#health") == ["no answer"] and "commands" in old_sections(page)
    says(page, "#health", "^ready$")
    assert page.evaluate("document.title") == f"Skerry · {server.name}"
    assert page.visible_text("#silence") == ""


def test_a_dead_caches_figures_are_unknown_and_its_restart_is_an_event(start, monitor, page):
    server = start(*monitor.flags)
    store_all(server, keys_of(3), b"value")
    page.open(monitor.url)
    says(page, "#items strong", "^3$")
    with stopped(server.process.pid):
        os.kill(server.peers()["cached"], signal.SIGKILL)
        says(page, "#troubles", "cached is dead")
        assert page.texts("#items strong") == page.texts("#memory strong") == ["–"]
    says(page, "#items strong", "^3$")
    says(page, "#events", f"{CLOCK}\ncached was restarted")


@pytest.mark.parametrize("when_down", ["error", "miss"])
def test_a_proxy_names_the_server_that_is_down(backends, proxied, monitor, page, when_down):
    lost, kept = backends(2)
    proxy = proxied([lost, kept], "--when-down", when_down, *monitor.flags)
    store_all(proxy, keys := keys_of(40), b"value")
    page.open(monitor.url)
    says(page, "#health", "^ready$")
    lost.stop()
    with proxy.connect() as client:
        def load():
            return [client.ask(b"mg %s\r\n" % key) for key in keys]

        says(page, "#troubles",
             f"Failures a second: {ABOVE_ZERO}, .*\nThe server {lost.address} is down.$", load)
        says(page, "#failures strong", f"^{ABOVE_ZERO}$", load)
        hits = load().count(b"HD")
        says(page, "#hit-ratio strong", f"^{100 * hits / len(keys):.1f}%$", load)
    assert 0 < hits < len(keys) and page.texts("#health") == ["degraded"]
    assert "degraded" in page.evaluate("document.title")
    assert page.texts("#servers .bad .text") == [lost.address]
    says(page, "#events", f"{CLOCK}\nthe server {lost.address} is down")
    assert_trouble_comes_first_on_a_phone(page)


def test_a_ring_is_drawn_by_zone_and_names_the_nodes_and_cells_that_are_down(new_ring, monitor,
                                                                             page):
    ring = new_ring(lease=SHORT_LEASE, when_down="miss")
    own = ring.add("--zone", "a", *monitor.flags)
    *others, lost, left = [ring.add("--zone", zone) for zone in "bcab"]
    wait_until(lambda: len((monitor.status()["ring"] or {}).get("nodes", [])) == 5)
    asked = monitor.metrics()[requests := 'port_requests_total{port="monitor"}']
    left.stop()
    lost.crash()
    wait_until(lambda: monitor.metrics()[requests] > asked)  # Though no page is open.
    ring.wait_for_health(3)
    page.open(monitor.url)
    says(page, "#events", f"{CLOCK}\nnode 4 at {lost.address} is lost")
    says(page, "#events", f"{CLOCK}\nnode 5 at {left.address} has left")
    says(page, "#health", "^ready$")
    assert page.texts("#ring .zone-name") == ["a", "b", "c"]
    assert page.texts("#ring .node-id") == ["1", "2", "3"]

    crash_together(others)
    with own.connect() as client:
        says(page, "#troubles", r"Failures a second: (.|\n)*Cells that are down: [1-9]\d* of \d+. "
             r"[\da-f]{4}–[\da-f]{4} \(on node [23]", lambda: get_all(client, keys_of(100)))
    # The ring may drop one of them, and list the other for the cells that have no copy left.
    for number, node in enumerate(others, 2):
        says(page, "#events", f"node {number} at {node.address} is (unreachable|lost)")
    says(page, "#troubles", r"Node [23] at \S+ in zone [bc] is unreachable")
    assert "node 1 at" not in page.visible_text("#troubles, #events").lower()
    assert page.texts("#health") in (["degraded"], ["not ready"])
    assert page.texts("#ring circle.away")
    assert_trouble_comes_first_on_a_phone(page)
    own.crash()


def test_a_store_shows_its_use_and_evictions(start, monitor, page, tmp_path):
    server = start("--backing", tmp_path / "store", "--backing-size", "2m",
                   "--backing-sync", "none", *monitor.flags)
    page.open(monitor.url)
    says(page, "#store", f"{ABOVE_ZERO} evicted a second",
         lambda: store_all(server, keys_of(100, os.urandom(4).hex().encode()), b"x" * 10_000))
    says(page, "#store", rf"[1-9][\d.]+% of 2 MiB\n+{stats_of(server)['curr_items']} items in ")
    says(page, "#store", "0 errors, 0 damaged records")
    assert "evicted" not in page.visible_text("#items") and page.visible_text("#flash") == ""


def test_a_full_store_shows_its_errors(start, monitor, page, tmp_path):
    server = start("--backing", tmp_path / "store", "--backing-size", "2m", "-M", *monitor.flags)
    page.open(monitor.url)
    with server.connect() as client:
        def load():
            client.ask(store_command(os.urandom(4).hex().encode(), b"x" * 400_000))

        says(page, "#troubles", "filed reports a fault: no space", load)
    says(page, "#store .bad", f"^{ABOVE_ZERO} errors?, ")


def test_a_flash_tier_shows_its_use_evictions_and_errors(start, monitor, page, tmp_path):
    server = start("-m", 16, "-I", "256k", "--flash-timeout", 600, *monitor.flags, "-o",
                   f"ext_path={tmp_path}/flash:32m", wrapper=namespace(
                       "--mount", "sh", "-c",
                       f'mount -t tmpfs -o size=20m tmpfs {tmp_path} && exec "$@"', "sh"))
    page.open(monitor.url)
    says(page, "#flash", r"0.0% of 3\d(\.\d)? MiB(.|\n)*0 failed writes")
    says(page, "#flash",
         rf"[1-9][\d.]*% of (.|\n)*, {ABOVE_ZERO} in all\n+{ABOVE_ZERO} failed write",
         lambda: store_all(server, keys_of(200, os.urandom(4).hex().encode()), b"x" * 20_000))
    assert monitor.metrics()['cached_extstore_failed_writes_total{port="cached"}'] > 0


@needs_root
def test_keys_and_clients_are_withheld_beyond_loopback(start, join, tmp_path):
    with network_of(0) as network, Browser(tmp_path / "profile") as page:
        monitor = Monitor("0.0.0.0")
        server = start(*monitor.flags)
        plug_a_tap(server, join)
        with server.connect() as client:
            client.get(b"secret")
        page.open(f"http://127.0.0.1:{monitor.port}/")
        says(page, "#hot-keys", "secret")
        says(page, "#clients", "127.0.0.1")
        page.open(f"http://{network.address}:{monitor.port}/")
        says(page, "#hot-keys", "shown only on loopback")
        assert page.visible_text("#clients") == "" and "secret" not in page.texts("html")[0]
        page.open(f"http://{network.address}:{monitor.port}/status.json")
        assert '"tap":{"withheld":true}' in page.texts("html")[0]
        assert "secret" not in page.texts("html")[0]
