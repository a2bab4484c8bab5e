"""Django's cache, with each of its two memcached backends."""

import time

import pylibmc
import pymemcache
import pytest
from django.core.cache.backends.memcached import PyLibMCCache, PyMemcacheCache

from harness import wait_until


@pytest.fixture(params=[PyLibMCCache, PyMemcacheCache])
def cache(request, skerry):
    backend = request.param(skerry.address, {})
    backend.clear()
    yield backend
    backend.close()


@pytest.mark.parametrize("timeout", [0, -1, -3600])
def test_do_not_cache_is_not_cached(cache, timeout):
    cache.set("set", "old")
    cache.set("set", "new", timeout)
    assert cache.add("added", "new", timeout)
    assert cache.set_many({"many": "new"}, timeout) == []
    cache.set("touched", "old")
    assert cache.touch("touched", timeout)
    assert cache.get_many(["set", "added", "many", "touched"]) == {}


def test_timeouts(cache, skerry):
    for key, timeout in ("short", 1), ("for-ever", None), ("long", 40 * 86400):
        cache.set(key, key, timeout)
    wait_until(lambda: "short" not in cache)
    assert cache.get_many(["for-ever", "long"]) == {"for-ever": "for-ever", "long": "long"}
    with skerry.connect() as client:
        assert client.ask(b"mg :1:for-ever t\r\n") == b"HD t-1"
        assert 39 * 86400 < int(client.ask(b"mg :1:long t\r\n")[4:]) <= 40 * 86400 + 1


def test_values_counters_and_versions(cache):
    value = {"text": "Iñtërnâtiônàlizætiøn", "bytes": bytes(range(256)), "time": time.gmtime(0)}
    assert cache.get_or_set("key", value) == cache.get("key") == value
    assert not cache.add("key", "other")
    assert cache.incr_version("key") == 2
    assert (cache.get("key"), cache.get("key", version=2)) == (None, value)
    assert cache.delete("key", version=2) and not cache.delete("key", version=2)

    cache.set("count", 41)
    assert (cache.incr("count"), cache.decr("count", 40), cache.get("count")) == (42, 2, 2)
    with pytest.raises(ValueError):
        cache.incr("absent")


def test_a_value_that_is_too_large_leaves_no_old_one(cache):
    cache.set("key", "old")
    with pytest.raises((pylibmc.TooBig, pymemcache.MemcacheServerError)):
        cache.set("key", b"v" * (2 << 20))
    assert cache.get("key") is None
