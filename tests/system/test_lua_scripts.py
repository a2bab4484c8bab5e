"""Users' own scripts: the API, hooks, reloads, and scripts that misbehave."""

import re
import signal
import time

import pytest

import binary
from harness import Skerry, store_command, wait_until
from scripts import EXAMPLES, call, calls, counters, crash_scriptd, folder_with

MISBEHAVIOURS = {
    "loop": ("while true do end", "ERROR_BUDGET it needs more than --lua-instructions"),
    "catch": ("while true do pcall(function() while true do end end) end", "ERROR_BUDGET"),
    "hog": ("local t = {} for i = 1, 1e9 do t[i] = ('x'):rep(1000):rep(100) .. i end",
            "ERROR_BUDGET it needs more memory than --lua-memory, which is 8m"),
    "pattern": ("('a'):rep(9999):find('.-.-.-.-b')", "ERROR_BUDGET"),
    "gsub": ("('a'):rep(9999):gsub('.-.-.-.-b', '')", "ERROR_BUDGET"),
    "rep": ("(''):rep(1 << 60)", "ERROR_BUDGET"),
    "move": ("table.move({}, 1, 1 << 60, 2)", "ERROR_BUDGET"),
    "recurse": ("local function f() return 1 + f() end f()", "ERROR_(BUDGET|SCRIPT)"),
    "raise": ("error('no')", r"ERROR_SCRIPT bad.lua:\d+: no"),
    "global": ("x = 1", 'ERROR_SCRIPT .*"x" would be a global'),
    "cycle": ("local t = {} self.t = t t[1] = t", "ERROR_SCRIPT .*a table holds itself"),
    "code": ("self.f = print", "ERROR_SCRIPT .*a function cannot be stored"),
    "large": ("return ('x'):rep(1024):rep(1025)", "ERROR_TOO_LARGE the answer"),
    "wide": ("for i = 1, 2000 do cache.get('k') end", "ERROR_BUDGET it uses other items over 1024"),
    "many": ("for i = 1, 2000 do cache.delete('k') end", "ERROR_BUDGET it uses other items"),
    "unknown": ("cache.call('no:such')", 'ERROR_SCRIPT "no:such" names no method'),
    "hoard": ("for i = 1, 20 do cache.call('probe:count:hoard:900000') end", "ERROR_BUDGET"),
    "late": ("hook('k', print)", "ERROR_SCRIPT .*as the file is loaded"),
}
BAD = "return {\n  new = creates(function() end),\n" + "".join(
    f"  ['{name}'] = uses_others(writes(function(self)\n"
    f"    self.x = 1; cache.set('trace', 1); {code} end)),\n"
    for name, (code, _) in MISBEHAVIOURS.items()) + "}"

PROBE = """return {
  globals = reads_others(function()
    local names = {}
    for name in pairs(_G) do names[#names + 1] = name end
    table.sort(names)
    return table.concat(names, " ") .. (string.dump and " dump" or "")
  end),
  push = creates_or_writes("word", function(self, word)
    self.log = self.log or {words = {}, real = 0.5, [true] = false}
    table.insert(self.log.words, word)
    return self.log.words
  end),
  copy = uses_others(creates("from to", function(self, from, to)
    local value, flags, expiry = cache.get(from)
    cache.set(to, value, expiry - cache.now(), flags + 1)
    cache.delete(from)
    cache.expire(5000)
    return {cache.get(to), tostring(cache.get(from)), select(2, cache.own()) - cache.now() // 1}
  end)),
  peek = creates(function() cache.get("k") end),
  vanish = writes(function() cache.expire(-1) end),
  cheat = uses_others(reads("way", function(self, way)
    if way == "self" then self.x = 1 elseif way == "set" then cache.set("k", 1) end
    cache.call("set:new:s")
  end)),
  deep = reads_others("depth:integer", function(depth)
    local answer, flaw = "bottom", nil
    if depth > 0 then answer, flaw = cache.call("probe:deep:" .. depth - 1) end
    return answer or flaw
  end),
  count = creates_or_writes("size:integer", function(self, size)
    self.n = (self.n or 0) + 1
    return self.n .. (" "):rep(size)
  end),
  -- Its own object changes under its first run.
  race = uses_others(creates_or_writes("step:integer", function(self, step)
    local seen = self.n or 0
    self.raced = true
    cache.set("seen", seen)
    return cache.call("probe:count:racer:" .. seen * step)
  end)),
  ping = uses_others(creates_or_writes("other", function(self, other)
    return cache.call("probe:count:" .. other .. ":0")
  end)),
}"""

HOOKS = """
hook("spy:", function(command)
  refuse(table.concat({command.op, command.key, command.value or "-", command.flags or "-",
                       command.initial or command.delta or "-", command.ttl or "-"}, " ")
         .. "\\r\\nEND")
end)
hook("old:", function(command) command.key = "login:" .. command.key:sub(5) end)
hook("loud:", function(command)
  if command.value then command.value, command.flags = command.value:upper():rep(2000), 7 end
  if command.op == "get" then cache.call("probe:count:reads:0") end
end)
hook("twin:", function(command) if command.value then cache.set("copy", command.value) end end)
hook("broken:", function(command) command.key = nil end)
"""


@pytest.fixture(scope="module")
def server(programs, tmp_path_factory):
    examples = {file.stem: file.read_text() for file in EXAMPLES.glob("*.lua")}
    folder = folder_with(tmp_path_factory.mktemp("lua"), bad=BAD, probe=PROBE, hooks=HOOKS,
                         **examples)
    running = Skerry(programs, ["--lua-dir", folder, "--lua-memory", "8m", "-t", 1,
                                "--lua-instructions", 1_000_000, "--request-timeout", 0])
    yield running
    running.stop()


@pytest.fixture
def client(server):
    with server.connect() as connection:
        yield connection


def test_the_manuals_type_answers_as_the_manual_says(client):
    manual = (EXAMPLES.parent / "scripting.md").read_text()
    assert all(file.read_text() in manual for file in EXAMPLES.glob("*.lua"))
    rows = re.findall(r"^\| `(counter:\S+)` \| `(.+)` \|$", manual, re.M)
    assert len(rows) > 4 and [(text, call(client, text)) for text, _ in rows] == rows


@pytest.mark.parametrize("name", MISBEHAVIOURS)
def test_a_call_that_fails_changes_nothing(client, name):
    call(client, "bad:new:b")
    before = client.get(b"bad$b")
    failure, other = calls(client, f"bad:{name}:b", "set:new:other")
    assert re.match(MISBEHAVIOURS[name][1], failure) and other == "CREATED"
    assert client.get(b"bad$b") == before and client.get(b"trace") is None


def test_a_script_has_only_these_globals(client):
    assert call(client, "probe:globals") == (
        "_G _VERSION assert cache creates creates_or_writes error hook ipairs math next pairs "
        "pcall print rawequal rawget rawlen rawset reads reads_others refuse select string table "
        "tonumber tostring type uses_others utf8 writes")


@pytest.mark.unsanitized
def test_others_are_served_during_a_long_call_and_slow_instructions_are_bounded(start, tmp_path):
    folder = folder_with(tmp_path / "lua", slow="""return {
      wait = uses_others(creates(function() cache.call("set:new:begun") while true do end end)),
      compare = creates(function()
        local a, b = ("x"):rep(1024):rep(8000), ("x"):rep(1024):rep(8000)
        while a == b do end
      end)}""")
    server = start("--lua-dir", folder, "-t", 1, "--request-timeout", 0)
    with server.connect() as client:
        assert call(client, "slow:compare:s").startswith("ERROR_BUDGET it needs more time")
    server = start("--lua-dir", folder, "-t", 1, "--lua-instructions", 10 ** 10)
    with server.connect() as busy, server.connect() as client:
        busy.send(b"get slow:wait:s\r\n")
        wait_until(lambda: client.get(b"set$begun"))
        assert client.set(b"k", b"v") == b"STORED" and call(client, "set:new:a") == "CREATED"
        assert counters(server)["calls"] == 2
        crash_scriptd(server)
        assert busy.line().startswith(b"SERVER_ERROR outcome unknown")


def test_an_object_holds_tables_and_a_script_uses_other_items(client):
    assert [call(client, f"probe:push:p:{word}") for word in "ab"] == ["a\r\n", "a\r\nb\r\n"]
    client.set(b"from", b"v", flags=4, exptime=9000)
    assert call(client, "probe:copy:c:from:to") == "v\r\nnil\r\n5000\r\n"
    assert re.fullmatch(rb"HD f5 t[89]\d\d\d", client.ask(b"mg to f t\r\n"))
    assert client.get(b"from") is None
    assert re.fullmatch(rb"HD t[45]\d\d\d", client.ask(b"mg probe$c t\r\n"))
    assert calls(client, *["probe:vanish:c"] * 2) == ["SUCCESS", "ERROR_CACHE_MISS"]
    assert client.get(b"probe$c") is None
    for way in "self", "set", "call":
        assert "a method that reads cannot" in call(client, f"probe:cheat:p:{way}")
    assert "wrap the method in uses_others()" in call(client, "probe:peek:p")


def test_a_connection_keeps_its_order_across_keys(client):
    assert calls(client, "set:new:a", "set:new:b", "set:put:b:early", "set:union:a:b",
                 "set:put:b:late", "probe:ping:o:target", "probe:count:target:0")[3:] == [
        "early\r\n", "SUCCESS", "1", "2"]
    client.send(store_command(b"source", b"old", exptime=9000) + b"mg probe:copy:c:source:k\r\n"
                + store_command(b"k", b"new") + store_command(b"old:k", b"old")
                + store_command(b"login:k", b"new"))
    assert [client.line() for _ in range(5)] == [b"STORED", b"HD"] + [b"STORED"] * 3
    assert client.get(b"k") == client.get(b"login:k") == b"new"


def test_a_hooks_writes_follow_only_a_command_that_succeeds(client):
    assert [client.set(b"twin:k", value, verb=b"add") for value in (b"1", b"2")] == [
        b"STORED", b"NOT_STORED"]
    assert client.get(b"copy") == b"1"


def test_calls_go_to_a_bounded_depth_and_never_deadlock(server, client):
    assert calls(client, "probe:deep:4", "probe:deep:5") == [
        "bottom", "ERROR_BUDGET its calls are over 4 deep"]
    with server.connect() as other:
        other.send(b"get%s\r\n" % (b" probe:ping:left:right" * 5))
        assert calls(client, *["probe:ping:right:left"] * 5) == list("12345")
        assert [value for _, value in other.values()] == [b"1", b"2", b"3", b"4", b"5"]


def test_what_a_call_does_to_others_happens_at_most_once(client):
    assert calls(client, "probe:race:racer:0", "probe:count:racer:0") == ["1", "2"]
    assert client.get(b"seen") == b"1"
    assert client.ask(b"delete probe$racer\r\n") == b"DELETED"
    assert call(client, "probe:race:racer:1").startswith("ERROR_CONFLICT")
    assert call(client, "probe:count:racer:0") == "2"


def test_a_call_whose_answer_outgrows_its_room_runs_once(client):
    answers = calls(client, *(f"probe:count:once:{size}" for size in [200_000] * 3 + [0, 9000, 0]))
    assert [int(answer) for answer in answers] == [1, 2, 3, 4, 5, 6]


def test_no_dialect_or_command_gets_round_a_hook(server, client):
    for command, seen in [
            (b"get spy:k", b"get spy:k - - - -"), (b"gat 0 spy:k", b"gat spy:k - - - 0"),
            (b"touch spy:k -1", b"touch spy:k - - - -1"),
            (b"delete spy:k", b"delete spy:k - - - -"),
            (b"set spy:k 3 0 1\r\nv", b"set spy:k v 3 - 0"),
            (b"cas spy:k 3 0 1 9\r\nv", b"cas spy:k v 3 - 0"),
            (b"prepend spy:k 0 0 1\r\nv", b"prepend spy:k v - - -"),
            (b"decr spy:k 2", b"decr spy:k - - 2 -"), (b"me spy:k", b"get spy:k - - - -"),
            (b"mg spy:k N0 q", b"vivify spy:k - - - 0"), (b"md spy:k I", b"delete spy:k - - - -"),
            (b"ms c3B5Oms= 1 b ME\r\nv", b"add spy:k v 0 - 0"),
            (b"ma spy:k T5 N0 J99", b"incr spy:k - - 99 0"), (b"flush_all", b"flush spy: - - - -")]:
        assert client.ask(command + b"\r\n") == b"CLIENT_ERROR " + seen + b"  END"
    with server.connect() as other:
        reply = binary.ask(other, binary.store_packet(binary.Op.SETQ, b"spy:k", b"v"))
        assert reply.status == 0x84 and reply.value.startswith(b"CLIENT_ERROR set spy:k v")
    assert client.set(b"broken:k", b"v").startswith(b"SERVER_ERROR ERROR_SCRIPT")


def test_hooks_rewrite_commands_and_run_once_for_each(client):
    assert client.set(b"old:ann", b"v") == b"STORED" and client.get(b"old:ann") == b"v"
    assert re.fullmatch(rb"HD t3[456]\d\d", client.ask(b"mg login:ann t\r\n"))
    assert client.set(b"old:ann", b"v" * 5000) == b"CLIENT_ERROR a login has at most 4 KiB"
    client.send(store_command(b"loud:k", b"abc") + b"get loud:k loud:k\r\n")
    assert client.line() == b"STORED" and client.values() == [(b"loud:k", b"ABC" * 2000)] * 2
    assert client.ask(b"mg loud:k f\r\n") == b"HD f7"
    assert call(client, "probe:count:reads:0") == "4"


def version(number):
    return f"return {{\n  get = reads_others(function() return {number} end),\n}}\n"


@pytest.mark.threaded
def test_a_reload_takes_what_loads_and_keeps_the_rest_even_through_a_crash(start, tmp_path):
    folder = folder_with(tmp_path / "lua", one=version(1), two=version(1), gone=version(1))
    server = start("--lua-dir", folder, "-t", 2)
    with server.connect() as client:
        assert calls(client, "one:get", "two:get", "gone:get") == ["1"] * 3
        folder_with(folder, one=version(2), two=version("("), new=version(3))
        (folder / "gone.lua").unlink()
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "not reloaded: two.lua:2: " in server.log())
        for _ in "as reloaded", "after a crash":
            assert calls(client, "one:get", "two:get", "new:get") == ["2", "1", "3"]
            assert client.get(b"gone:get") is None
            crash_scriptd(server)


def test_a_check_loads_the_scripts_as_people_save_them(programs, tmp_path):
    def check(name, text):
        (folder := tmp_path / str(time.monotonic_ns())).mkdir()
        (folder / name).write_bytes(text)
        result = programs.run("skerry", "--check-config", "-u", "root", "--lua-dir", folder)
        assert (result.returncode == 0) == (result.stderr == "")
        return result.stderr

    assert check("a.lua", b"\xef\xbb\xbf\r\n" + version(1).encode().replace(b"\n", b"\r\n")) == ""
    assert check(".#a.lua", b"(") == ""
    assert "a.lua:3: " in check("a.lua", b"\r\n\r\nreturn return\r\n")
    assert "a.lua:1: only a method or a hook" in check("a.lua", b"cache.get('k')")
    assert "a.lua: it needs more than" in check("a.lua", b"while true do end")
    assert 'mark the method "f"' in check("a.lua", b"return {f = function() end}")
    assert "is bytecode" in check("a.lua", b"\x1bLuaT\0")
    assert "cannot name a type" in check("a:b.lua", version(1).encode())
    assert "cannot read --lua-dir" in programs.run(
        "skerry", "--check-config", "--lua-dir", tmp_path / "absent").stderr
