"""Accounts with rights: no command, dialect, dump or script gets round them."""

import base64
import os
import signal
import struct

import pytest

from binary import Op, ask, counter_packet, packet, read_reply, store_packet
from harness import Client, Skerry, free_port, store_command, wait_until
from scripts import call, crash_scriptd, folder_with

DENIED = b"CLIENT_ERROR access denied: "
READ_ONLY = DENIED + b"this login is read-only"
OUTSIDE = DENIED + b"this login is limited to its key prefixes"
NOT_ADMIN = DENIED + b"this login has no admin commands"
IN_SCRIPT = DENIED + b"the command's script needs a right that this login lacks"

RIGHTS = """
[users.reader]
read-only = true
[users.team]
prefixes = ["a:", "box:", "box$a.", "set:", "set$a.", "hook:"]
[users.lead]
prefixes = ["a:"]
admin = true
[users.monitor]
read-only = true
admin = true
[users.app]
"""
USERS = "root reader team lead monitor app".split()
REFUSALS = {"app": NOT_ADMIN, "lead": OUTSIDE, "monitor": READ_ONLY}

BOX = """
local function on_key(act)
  return function(command)
    if command.op ~= "flush" then act(command.key:sub(11), command) end
  end
end
hook("hook:move:", on_key(function(key, command) command.key = key end))
hook("hook:copy:", on_key(function(key) cache.set(key, "by hook") end))
hook("hook:show:", on_key(function(key) refuse((cache.get(key))) end))
return {
  put = creates_or_writes("text", function(self, text) self.text = text end),
  get = reads(function(self) return self.text end),
  peek = reads_others("key", function(key) return (cache.get(key)) end),
  poke = uses_others(writes("key", function(self, key)
    self.text = "poked"
    cache.set(key, "by call")
  end)),
  drop = uses_others(writes("key", function(self, key) cache.delete(key) end)),
  ask = uses_others(writes("text", function(self, text) return (cache.call(text)) end)),
}
"""


class Files:
    """A password file, in which each user's password is "pw", and a file of rights."""

    def __init__(self, folder):
        self.passwords, self.rights = folder / "passwords", folder / "rights.toml"
        self.write_passwords(USERS)
        self.rights.write_text(RIGHTS)
        self.flags = ["-Y", self.passwords, "--rights", self.rights]

    def write_passwords(self, users, more=""):
        self.passwords.write_text("".join(f"{user}:pw\n" for user in users) + more)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


def text_login(port, user, password="pw"):
    client = Client(port)
    assert client.set(b"login", f"{user} {password}".encode()) == b"STORED"
    return client


def sasl_login(user):
    return packet(Op.SASL_AUTH, b"PLAIN", f"\0{user}\0pw".encode())


def is_closed(client):
    try:
        return client.replies.read() == b""
    except ConnectionResetError:
        return True


@pytest.fixture(scope="module")
def both_dialects(programs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rights")
    files, text_port = Files(folder), free_port()
    server = Skerry(programs, [
        "-S", "--rights", files.rights, "-l", f"127.0.0.1,proto[ascii]:127.0.0.1:{text_port}",
        "-A", "-o", "track_sizes", "--lua-dir", folder_with(folder / "lua", box=BOX)],
        env={**os.environ, "MEMCACHED_SASL_PWDB": str(files.passwords)})
    yield server, text_port
    server.stop()


@pytest.fixture
def log_in(both_dialects):
    """Logs users in to a server that holds only a:k and b:k."""
    server, text_port = both_dialects
    clients = []

    def log_one_in(user, binary=False):
        clients.append(server.connect() if binary else text_login(text_port, user))
        assert not binary or ask(clients[-1], sasl_login(user)).status == 0
        return clients[-1]

    root = log_one_in("root")
    assert root.ask(b"flush_all\r\n") == b"OK" and root.ask(b"stats reset\r\n") == b"RESET"
    assert root.set(b"a:k", b"1") == root.set(b"b:k", b"2") == b"STORED"
    yield log_one_in
    for client in clients:
        client.close()


def all_items(root):
    """Each item's key, expiry and CAS."""
    root.send(b"lru_crawler metadump all\r\n")
    assert root.line() == b"OK"
    return sorted((words[0], words[1], words[3])
                  for words in map(bytes.split, root.lines_until(b"END")))


def text_writes(key):
    # Each value is a command, which would be answered if the value were not skipped.
    stores = [store_command(key, b"mn", verb) for verb in b"set add replace append prepend".split()]
    lines = [b"cas %s 0 0 2 1\r\nmn", b"delete %s", b"incr %s 1", b"decr %s 1", b"touch %s 9",
             b"gat 9 %s", b"gats 9 %s", b"ms %s 2\r\nmn", b"ms %s 2 q\r\nmn", b"md %s",
             b"md %s q I", b"ma %s", b"mg %s T9", b"mg %s-new N9 q", b"mg %s R9 v"]
    return [*stores, *(line % key + b"\r\n" for line in lines),
            b"md %s b\r\n" % base64.b64encode(key), store_command(key, b"mn\r\n" * 300_000)]


def binary_writes(key):
    return [*(store_packet(op, key, b"v") for op in (Op.SET, Op.SETQ, Op.ADD, Op.REPLACEQ)),
            *(packet(op, key, b"v") for op in (Op.APPEND, Op.PREPENDQ)),
            *(packet(op, key) for op in (Op.DELETE, Op.DELETEQ)),
            *(counter_packet(op, key, 1, 1, 0) for op in (Op.INCR, Op.DECRQ)),
            *(packet(op, key, extras=struct.pack(">I", 9)) for op in (Op.TOUCH, Op.GAT, Op.GATKQ)),
            store_packet(Op.SET, key, b"v" * 1_200_000), packet(Op.FLUSH), packet(Op.FLUSHQ)]


@pytest.mark.parametrize("user", ["monitor", "lead"])
def test_a_refused_write_changes_nothing_and_is_counted(log_in, user):
    refusal = REFUSALS[user]
    root, text, binary = log_in("root"), log_in(user), log_in(user, binary=True)
    before = all_items(root)
    commands = [*text_writes(b"b:k"), b"flush_all\r\n", b"flush_all 9\r\n"]
    silent = [b"set b:k 0 0 2 noreply\r\nmn\r\n", b"delete b:k noreply\r\n",
              b"flush_all noreply\r\n", b"cache_memlimit 8 noreply\r\n"]
    text.send(b"".join(command + b"mg a:k v\r\n" for command in commands + silent))
    for command in commands + silent:
        assert command in silent or text.line() == refusal, command[:40]
        assert (text.line(), text.line()) == (b"VA 1", b"1")
    packets = binary_writes(b"b:k")
    for request in packets:
        reply = ask(binary, request)
        assert (reply.opcode, reply.status) == (request[1], 0x20)
        assert b"CLIENT_ERROR " + reply.value == refusal
    assert ask(binary, packet(Op.GET, b"a:k")).value == b"1"
    assert all_items(root) == before
    stats = root.stats()
    assert stats["access_denied"] == len(commands + silent + packets)
    assert (stats["cmd_set"], stats["cmd_get"]) == (2, len(commands + silent) + 1)


def test_a_login_has_every_command_within_its_prefixes(log_in):
    client = log_in("team")
    for command in text_writes(b"a:k"):
        client.send(command + b"version\r\n")
        while not (line := client.line()).startswith(b"VERSION"):
            assert not line.startswith(DENIED), command[:40]
    assert client.set(b"a:", b"v") == b"STORED" and client.get(b"a:") == b"v"


def test_no_read_goes_beyond_the_prefixes(log_in):
    text, binary = log_in("team"), log_in("team", binary=True)
    # Yjpr is b:k in base64, and YTpr is a:k.
    for command in (b"get b:k", b"gets b:k", b"get a", b"get A:k", b"mg b:k v", b"mg b:absent q",
                    b"me b:k", b"mg Yjpr b v", b"me Yjpr b"):
        assert text.ask(command + b"\r\n") == OUTSIDE, command
    assert text.ask(b"mg YTpr b s\r\n") == b"HD s1"
    binary.send(packet(Op.GETKQ, b"b:k") + packet(Op.GETKQ, b"a:k") + packet(Op.GET, b"b:k"))
    assert [read_reply(binary).status for _ in range(3)] == [0x20, 0, 0x20]


def test_a_forbidden_key_ends_its_multiget(log_in):
    client = log_in("team")
    client.set(b"a:later", b"v")
    for verb in b"get", b"gat 0":
        client.send(verb + b" a:k b:k a:k b:k\r\n" + verb + b" a:k b:k\r\nmn\r\n")
        assert list(client.lines_until(b"MN")) == [b"VALUE a:k 0 1", b"1", OUTSIDE] * 2
    assert client.ask(b"gat -1 b:k a:later\r\n") == OUTSIDE and client.get(b"a:later") == b"v"
    assert log_in("root").stats()["access_denied"] == 5


def test_a_reader_never_wins_the_right_to_refresh_an_item(log_in):
    root, reader = log_in("root"), log_in("reader")
    assert root.ask(b"md a:k I\r\n") == b"HD"
    assert reader.ask(b"mg a:k s t\r\n") == b"HD s1 t-1 X"
    assert root.ask(b"mg a:k\r\n") == b"HD X W"
    assert reader.ask(b"mg a:k\r\n") == b"HD Z X"


REPORTS = [b"stats", b"stats settings", b"stats items", b"stats slabs", b"stats sizes",
           b"stats cachedump 1 0", b"lru_crawler metadump all", b"lru_crawler mgdump hash"]
OF_OTHERS = [b"stats conns", b"stats detail dump"]
CHANGES = [b"stats reset", b"stats detail on", b"stats sizes_disable", b"verbosity 1", b"shutdown",
           b"cache_memlimit 8", b"refresh_certs", b"lru_crawler disable", b"lru_crawler crawl all",
           b"slabs automove 0", b"lru mode flat", b"extstore drop_unread 1", b"flush_all"]


@pytest.mark.parametrize("user, allowed", [
    ("app", []), ("lead", REPORTS), ("monitor", REPORTS + OF_OTHERS)])
def test_admin_commands(log_in, user, allowed):
    client, refusal = log_in(user), REFUSALS[user]
    for command in REPORTS + OF_OTHERS + CHANGES:
        client.send(b"  " + command.replace(b" ", b"  ") + b"\r\nmn\r\n")
        lines = list(client.lines_until(b"MN"))
        assert lines[-1] in (b"END", b"EN") if command in allowed else lines == [refusal], command
    assert client.ask(b"config get cluster\r\n") == b"ERROR"  # As for anybody, outside a ring.
    if user != "monitor":
        for command in b"watch fetchers", b"watch", b"stats reserves":
            assert client.ask(command + b"\r\n") == refusal
    binary = log_in(user, binary=True)
    assert ask(binary, packet(Op.STAT, b"reset")).status == 0x20
    assert ask(binary, packet(Op.STAT, b"settings")).status == (0 if allowed else 0x20)


def dumped(client, command):
    client.send(command + b"\r\nmn\r\n")
    return [line for line in client.lines_until(b"MN") if line not in (b"OK", b"END", b"EN")]


DUMPS = [b"lru_crawler metadump all", b"lru_crawler mgdump all", b"stats cachedump 1 0"]


def test_dumps_list_only_the_logins_keys(log_in):
    root, lead = log_in("root"), log_in("lead")
    root.send(b"".join(b"ms %s%d 1 q\r\nv\r\n" % (prefix, i)
                       for i in range(1500) for prefix in (b"a:own", b"b:secret")))
    assert root.ask(b"mn\r\n") == b"MN"
    for command in DUMPS:
        lines = dumped(lead, command)
        assert len(lines) == 1501 and b"secret" not in b"".join(lines)
    assert len(dumped(lead, b"stats cachedump 1 7")) == 7
    assert sum(lead.stats(b"sizes").values()) == 1501


def test_rights_hold_before_a_proxy(files, backends, proxied):
    [backend] = backends(1)
    proxy = proxied([backend], *files.flags)
    with text_login(proxy.port, "root") as root, text_login(proxy.port, "lead") as lead:
        assert root.set(b"a:own", b"v") == root.set(b"b:secret", b"v") == b"STORED"
        for command in DUMPS[0], DUMPS[2]:
            wait_until(lambda: b"secret" in b"".join(dumped(root, command))
                       and b"own" in b"".join(dumped(lead, command)))
            assert b"secret" not in b"".join(dumped(lead, command))
        assert root.ask(b"md a:own I\r\n") == b"HD"
        with text_login(proxy.port, "reader") as reader:
            assert b"W" not in reader.ask(b"mg a:own s\r\n")
        assert b"W" in root.ask(b"mg a:own\r\n")


def test_a_call_needs_the_right_to_its_object(log_in):
    root, team, reader = log_in("root"), log_in("team"), log_in("reader")
    assert call(root, "box:put:b.x:secret") == call(team, "box:put:a.x:mine") == "SUCCESS"
    assert call(team, "box:get:a.x") == "mine" and call(reader, "box:get:b.x") == "secret"
    for client, text in ((team, b"box:get:b.x"), (team, b"box:put:b.x:v"),
                         (reader, b"box:put:b.x:v")):
        assert client.ask(b"get %s\r\n" % text) == client.ask(b"mg %s q\r\n" % text) == IN_SCRIPT
    assert team.ask(b"get box$b.x\r\n") == team.ask(b"get map:new:a.x\r\n") == OUTSIDE
    assert ask(log_in("team", binary=True), packet(Op.GETQ, b"box:get:b.x")).status == 0x20
    assert call(root, "box:get:b.x") == "secret" and root.stats()["access_denied"] == 9


def test_a_script_reaches_only_what_its_login_may(log_in):
    root, team = log_in("root"), log_in("team")
    for text in "box:put:a.x:mine", "box:put:b.x:secret", "set:new:a.s", "set:new:b.s":
        call(root, text)
    before = all_items(root)
    for text in (b"box:peek:b:k", b"box:poke:a.x:b:k", b"box:drop:a.x:b:k", b"set:union:a.s:b.s",
                 b"box:ask:a.x:box:get:b.x", b"box:ask:a.x:box:put:b.x:v",
                 b"box:ask:a.x:box:peek:b:k"):
        assert team.ask(b"get %s\r\n" % text) == IN_SCRIPT, text
    assert [item[:2] for item in all_items(root)] == [item[:2] for item in before]
    assert call(root, "box:get:a.x") == "mine" and call(root, "box:get:b.x") == "secret"
    assert root.get(b"b:k") == b"2"
    assert call(team, "box:poke:a.x:a:k") == "SUCCESS"
    assert call(team, "box:ask:a.x:box:peek:a:k") == "by call"


def test_a_hook_reaches_only_what_its_login_may(log_in):
    root, team, reader = log_in("root"), log_in("team"), log_in("reader")
    before = all_items(root)
    for hook in b"move", b"copy", b"show":
        assert team.ask(b"get hook:%s:b:k\r\n" % hook) == IN_SCRIPT
        assert team.set(b"hook:%s:b:k" % hook, b"v") == IN_SCRIPT
    assert reader.ask(b"get hook:copy:a:k\r\n") == IN_SCRIPT
    assert all_items(root) == before
    assert team.get(b"hook:move:a:k") == b"1" and reader.get(b"hook:move:b:k") == b"2"
    assert team.set(b"hook:copy:a:k", b"v") == b"STORED" and root.get(b"a:k") == b"by hook"


def test_a_second_sasl_login_has_only_its_own_rights(log_in):
    client = log_in("root", binary=True)
    client.send(packet(Op.GET, b"b:k") + sasl_login("team") + packet(Op.GET, b"b:k")
                + packet(Op.GET, b"box:peek:b:k") + sasl_login("root") + packet(Op.GET, b"b:k"))
    assert [read_reply(client).status for _ in range(6)] == [0, 0, 0x20, 0x20, 0, 0]


def test_bad_rights_are_refused_at_the_start(files, refusal):
    assert "--enable-sasl or --auth-file" in refusal("--rights", files.rights)
    files.rights.write_text("[users.team]\nread_onyl = true\n")
    assert 'line 2: "read_onyl" is not a right' in refusal(*files.flags)
    files.rights.write_text("[users.taem]\n")
    assert '"taem" has no password' in refusal("--check-config", *files.flags)


def test_a_reload_reaches_open_connections(start, files):
    server = start(*files.flags, "--lua")
    root, team, app, reader, lead = (text_login(server.port, user)
                                     for user in ("root", "team", "app", "reader", "lead"))
    assert call(team, "set:new:a.x") == "CREATED"

    files.rights.write_text("[users.team]\nprefixes = 'b:'\n")
    files.write_passwords(set(USERS) - {"lead"})
    server.process.send_signal(signal.SIGHUP)
    assert is_closed(lead)
    wait_until(lambda: "not reloaded" in server.log())
    assert team.set(b"a:k", b"v") == b"STORED" and team.set(b"b:k", b"v") == OUTSIDE

    files.rights.write_text("[users.team]\nprefixes = ['b:', 'set:', 'set$b.']\n"
                            "[users.root]\nread-only = true\nadmin = true\n")
    files.write_passwords(["root", "team", "reader"], "app:changed\n")
    server.process.send_signal(signal.SIGHUP)
    assert is_closed(app)
    assert team.set(b"a:k", b"v") == OUTSIDE and team.set(b"b:k", b"v") == b"STORED"
    assert team.ask(b"get set:new:a.x\r\n") == IN_SCRIPT and call(team, "set:new:b.x") == "CREATED"
    assert root.set(b"k", b"v") == READ_ONLY and reader.set(b"k", b"v") == b"STORED"
    assert root.stats()["auth_kicks"] == 2


def test_a_crash_while_the_rights_are_invalid_keeps_the_last_valid_ones(start, files):
    server = start(*files.flags)
    files.write_passwords({*USERS, "new"} - {"lead"})
    for _ in range(2):
        server.kill_and_await_successor("frontend")
        assert text_login(server.port, "team").set(b"b:k", b"v") == OUTSIDE
        assert text_login(server.port, "root").set(b"b:k", b"v") == b"STORED"
        for login in b"lead pw", b"new pw":
            with Client(server.port) as client:
                assert client.set(b"login", login).startswith(b"CLIENT_ERROR")
    assert "the last valid rights stay" in server.log()


def test_a_dump_ends_when_its_right_is_taken_away(start, files):
    server = start(*files.flags, "-m", 256)
    root, monitor = text_login(server.port, "root"), text_login(server.port, "monitor")
    # The dump is larger than the sockets' buffers, as each byte of a key takes three.
    root.send(b"".join(b"ms %s%d 0 q\r\n\r\n" % (b"%" * 240, i) for i in range(20_000)))
    assert root.ask(b"mn\r\n") == b"MN"
    assert monitor.ask(b"lru_crawler metadump all\r\n") == b"OK"
    files.rights.write_text("[users.monitor]\n")
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: root.stats()["auth_kicks"] == 1)
    assert not monitor.replies.read().endswith(b"END\r\n")


def test_a_watch_ends_when_its_right_is_taken_away_and_refusals_are_client_errors(start, files):
    server = start(*files.flags)
    root, monitor, team = (text_login(server.port, user) for user in ("root", "monitor", "team"))
    assert team.ask(b"watch mutations\r\n").startswith(b"CLIENT_ERROR access denied")
    assert team.ask(b"flush_prefix a\r\n") == OUTSIDE and team.ask(b"flush_prefix a:\r\n") == b"OK"
    assert monitor.ask(b"flush_prefix a:\r\n") == READ_ONLY
    assert root.stats()["client_errors"] == 3
    assert monitor.ask(b"watch mutations\r\n") == b"OK"
    assert root.set(b"seen", b"v") == b"STORED" and b"key=seen" in monitor.line()
    files.rights.write_text("[users.monitor]\n")
    server.process.send_signal(signal.SIGHUP)
    assert is_closed(monitor)


def test_rights_outlast_restarts_and_the_successors_files_count(start, programs, files):
    server = start(*files.flags, "--lua")
    team, reader, app, root = (text_login(server.port, user)
                               for user in ("team", "reader", "app", "root"))

    def check():
        assert team.set(b"a:k", b"v") == b"STORED" and team.set(b"b:k", b"v") == OUTSIDE
        assert call(team, "set:new:a.x") == "CREATED"
        assert team.ask(b"get set:new:b.x\r\n") == reader.ask(b"get set:new:a.x\r\n") == IN_SCRIPT

    check()
    # The entries of the successor's table get other numbers.
    files.rights.write_text(RIGHTS.replace("[users.app]", "[default]\nprefixes = ['set']"))
    files.write_passwords(set(USERS) - {"app"})
    programs.xseg("restart", server.name, "frontend")
    assert is_closed(app)
    wait_until(lambda: root.set(b"k", b"v") == OUTSIDE)
    check()
    crash_scriptd(server)
    check()


def test_rights_hold_for_the_keys_of_other_nodes(new_ring, files):
    node = new_ring(*files.flags, "--lua").grow(2)[0]
    root, team, reader = (text_login(node.port, user) for user in ("root", "team", "reader"))
    for i in range(16):
        assert team.set(b"a:%d" % i, b"v") == root.set(b"b:%d" % i, b"v") == b"STORED"
        assert call(team, f"set:new:a.{i}") == "CREATED"
        assert team.ask(b"get set:new:b.%d\r\n" % i) == IN_SCRIPT
        assert root.ask(b"md a:%d I\r\n" % i) == b"HD"
        assert reader.ask(b"mg a:%d\r\n" % i) == b"HD X"
        assert team.ask(b"mg a:%d\r\n" % i) == b"HD X W"
    lines = dumped(text_login(node.port, "lead"), b"lru_crawler mgdump all")
    assert sorted(lines) == sorted(b"mg a:%d" % i for i in range(16))


def test_a_hook_behind_a_link_gets_no_rights_for_a_restricted_login(
        start, join, programs, files, tmp_path):
    far = start("--lua-dir", folder_with(tmp_path / "lua", box=BOX))
    near, address = start(*files.flags), f"127.0.0.1:{free_port()}"
    join(far.name, "synapsed", "bridge", "--next", "scriptd", "--listen", address)
    join(near.name, "synapsed", "bridge", "--connect", address, "--insecure")
    programs.xseg("set-next", near.name, "frontend", "bridge")
    root, team = text_login(near.port, "root"), text_login(near.port, "team")
    wait_until(lambda: root.set(b"b:k", b"secret") == b"STORED")
    assert root.get(b"hook:move:b:k") == b"secret" and team.set(b"a:k", b"v") == b"STORED"
    assert team.ask(b"get hook:move:b:k\r\n") == IN_SCRIPT
