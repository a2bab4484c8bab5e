"""Ordinary keys are served while Lua runs. perf/bench/lua.py measures how soon."""

import contextlib
import select
import signal

import pytest

from harness import store_command, wait_until
from scripts import call, calls, counters, folder_with

# Each stays for minutes inside one library function, where Lua cannot yield.
ENDLESS = {
    "find": "('a'):rep(9999):find('.-.-.-.-b')",
    "sort": "table.sort({1, 2}, function() while true do end end)",
    "move": "table.move({}, 1, 9e9 // 1, 2)",
    "compare": "local t, s = {}, ('\\0'):rep(1 << 22) for i = 1, 1e5 do t[i] = s end table.sort(t)",
}
QUICK_HOOK = 'hook("quick:", function(command) command.key = "moved" end)'
NO_LIMITS = "-t", 1, "-v", "--lua-instructions", 10 ** 10, "--request-timeout", 0

GATE = """return {
  wait = uses_others(creates(function(self)
    print("begun")
    -- A call may get only 1,024 items, so the pauses grow, and take minutes in all.
    local long, longer, pause = ("x"):rep(1e6), ("x"):rep(1e6 + 1), 200
    while not cache.get("open") do
      for i = 1, pause do assert(long < longer) end
      pause = pause + 20
    end
  end)),
  add = writes("size:integer", function(self, size)
    self.n = (self.n or 0) + 1
    return self.n .. (" "):rep(size)
  end),
  alone = uses_others(writes(function(self) end)),
}"""


def has_reply(client):
    return bool(select.select([client.socket], [], [], 0)[0])


@pytest.fixture
def endless(start, name, tmp_path):
    """Starts a server that is killed in the end, since its Lua would not finish."""
    servers = []

    def start_one(**scripts):
        folder = folder_with(tmp_path / "lua", **scripts)
        servers.append(start("--name", name, "--lua-dir", folder, *NO_LIMITS))
        return servers[0]

    yield start_one
    servers[0].kill()


@pytest.mark.threaded
@pytest.mark.parametrize("work", ENDLESS)
def test_ordinary_keys_hooks_and_other_types_are_served_during_a_call(endless, work):
    server = endless(slow=f"""{QUICK_HOOK}
      return {{run = creates(function() print("begun"); {ENDLESS[work]} end)}}""")
    with server.connect() as busy, server.connect() as client:
        busy.send(b"get slow:run:a slow:run:b\r\n")
        wait_until(lambda: "begun" in server.log())
        assert client.set(b"k", b"v") == b"STORED" and client.get(b"k") == b"v"
        assert client.set(b"quick:k", b"w") == b"STORED" and client.get(b"moved") == b"w"
        assert calls(client, "set:new:s", "set:count:s") == ["CREATED", "0"]
        assert not has_reply(busy)


def test_ordinary_keys_are_served_while_every_thread_for_lua_is_busy(endless):
    body = f'function() print("begun"); {ENDLESS["sort"]} end'
    server = endless(hooks=f'hook("slow:", {body})',
                     **dict.fromkeys("abc", f"return {{run = creates({body})}}"))
    with contextlib.ExitStack() as stack:
        client, *busy = (stack.enter_context(server.connect()) for _ in range(5))
        for each, key, begun in zip(busy, (b"a:run:x", b"b:run:x", b"c:run:x", b"slow:k"),
                                    (1, 2, 2, 3)):
            each.send(b"get %s\r\n" % key)
            wait_until(lambda: server.log().count("begun") == begun)
            assert client.set(b"k", key) == b"STORED" and client.get(b"k") == key
        assert not any(map(has_reply, busy))


@pytest.mark.threaded
def test_no_request_waits_for_a_script_to_load(start, tmp_path):
    folder = folder_with(tmp_path / "lua")
    server = start("--lua-dir", folder, *NO_LIMITS)
    folder_with(folder, heavy="""print("loading") for i = 1, 2e7 do end print("finished")
                                 return {run = reads_others(function() return "ran" end)}""")
    server.process.send_signal(signal.SIGHUP)
    with server.connect() as client:
        wait_until(lambda: "heavy.lua was loaded" in server.log())
        loads = server.log().count("finished")
        assert client.get(b"k") is None and call(client, "heavy:run") == "ran"
        assert server.log().count("loading") == loads


@pytest.mark.threaded
@pytest.mark.parametrize("connections, depth", [(560, 1), (4, 256)])
def test_calls_that_wait_leave_slots_for_ordinary_keys_and_run_once(start, tmp_path, connections,
                                                                    depth):
    server = start("--lua-dir", folder_with(tmp_path / "lua", gate=GATE), *NO_LIMITS)
    with contextlib.ExitStack() as stack:
        client, first, *others = (stack.enter_context(server.connect())
                                  for _ in range(connections + 2))
        assert all(each.ask(b"mn\r\n") == b"MN" for each in others)
        first.send(b"get gate:wait:g\r\n")
        wait_until(lambda: "begun" in server.log())
        for number, each in enumerate(others):
            each.send(b"get%s\r\n" % (b" gate:add:g:%d" % (number % 2 * 3000) * depth))
        assert client.set(b"large", bytes(1_000_000)) == b"STORED"
        assert counters(server)["calls"] == 0
        assert client.set(b"open", b"") == b"STORED"
        assert first.values()[0][1] == b"CREATED"
        answers = [[int(value) for _, value in each.values()] for each in others]
    assert all(numbers == sorted(numbers) for numbers in answers)
    assert sorted(sum(answers, [])) == list(range(1, connections * depth + 1))


def test_commands_that_wait_behind_calls_leave_slots_for_other_connections(start, tmp_path):
    server = start("--lua-dir", folder_with(tmp_path / "lua", gate=GATE), *NO_LIMITS)
    with contextlib.ExitStack() as stack:
        client, first, *others = (stack.enter_context(server.connect()) for _ in range(6))
        assert all(each.ask(b"mn\r\n") == b"MN" for each in others)
        first.send(b"get gate:wait:g\r\n")
        wait_until(lambda: "begun" in server.log())
        for each in others:
            each.send(b"mg gate:alone:g\r\n" + store_command(b"k", b"v") * 255)
        assert client.get(b"absent") is None and counters(server)["calls"] == 0
        assert client.set(b"open", b"") == b"STORED"
        assert first.values()[0][1] == b"CREATED"
        for each in others:
            assert [each.line() for _ in range(256)] == [b"HD"] + [b"STORED"] * 255


@pytest.mark.threaded
def test_a_call_with_many_changes_keeps_them_all_or_none(start, tmp_path):
    folder = folder_with(tmp_path / "lua", wide="""return {
      fill = creates_or_writes("first:integer fails?", function(self, first, fails)
        for i = first, first + 2999 do self[i] = i end
        if fails then refuse("no") end
      end),
      sum = reads(function(self)
        local sum = 0
        for _, value in pairs(self) do sum = sum + value end
        return #self .. " " .. sum
      end)}""")
    with start("--lua-dir", folder).connect() as client:
        total = f"4000 {sum(range(4001))}"
        assert calls(client, "wide:fill:w:1", "wide:fill:w:9000:x", "wide:fill:w:1001",
                     "wide:sum:w") == ["SUCCESS", "no", "SUCCESS", total]
        assert call(client, "wide:sum:w") == total


@pytest.mark.threaded
def test_a_script_that_keeps_too_much_memory_is_loaded_afresh(start, tmp_path):
    folder = folder_with(tmp_path / "lua", hoard="""local kept = {}
      return {more = reads_others(function() kept[#kept + 1] = ("x"):rep(400):rep(1000) end),
              count = reads_others(function() return #kept end)}""")
    server = start("--lua-dir", folder, "--lua-memory", "1m", "-t", 1)
    with server.connect() as client:
        assert calls(client, *["hoard:more"] * 6) == ["SUCCESS"] * 6
        wait_until(lambda: call(client, "hoard:count") == "0")
    assert "hoard.lua keeps too much memory" in server.log()
