"""Nothing can be stored under a key that names a call, since no get would return it."""

import base64
import signal

import pytest

import binary
from binary import Op
from harness import store_command, wait_until
from scripts import call, folder_with

KEY = b"map:put:m:k:v"
REFUSAL = b"SERVER_ERROR this key names a Lua call"
LATE = 'return {say = reads_others(function() return "called" end)}'


def reload(server, logged):
    before = server.log().count(logged)
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: server.log().count(logged) > before)


def test_each_command_that_stores_is_refused_and_makes_no_call(start):
    server = start("--lua")
    with server.connect() as client, server.connect() as other:
        call(client, "map:new:m")
        for verb in b"set", b"add", b"replace", b"append", b"prepend":
            assert client.set(KEY, b"x", verb=verb).startswith(REFUSAL), verb
        for command in (b"cas %s 0 0 1 7\r\nx", b"incr %s 1", b"decr %s 1", b"ms %s 1\r\nx",
                        b"ms %s 1 q\r\nx", b"ms %s 1 ME\r\nx", b"ms %s 1 MA\r\nx", b"mg %s N60",
                        b"mg %s N60 v q", b"ma %s N60", b"ma %s N60 q"):
            assert client.ask(command % KEY + b"\r\n").startswith(REFUSAL), command
        assert client.ask(b"ms %s 1 b\r\nx\r\n" % base64.b64encode(KEY)).startswith(REFUSAL)
        assert client.set(b"map:get:" + b"n" * 242, b"x" * 5000).endswith(b"Use another key.")
        assert client.ask(b"set %s 0 0 1 noreply\r\nx\r\nmn\r\n" % KEY) == b"MN"
        for request in (
                *(binary.store_packet(op, KEY, b"x") for op in (Op.SET, Op.SETQ, Op.ADD, Op.ADDQ)),
                *(binary.packet(op, KEY, b"x") for op in (Op.APPEND, Op.PREPENDQ)),
                *(binary.counter_packet(op, KEY, 1, 1, 0) for op in (Op.INCR, Op.DECRQ))):
            reply = binary.ask(other, request)
            assert reply.status == 0x84 and reply.value.startswith(REFUSAL), request
        assert client.ask(b"me %s\r\n" % KEY) == b"EN" and call(client, "map:count:m") == "0"
    assert "names the Lua call map:put" in server.log()


def test_a_script_cannot_store_there_or_send_a_command_there(start, tmp_path):
    folder = folder_with(tmp_path / "lua", own="""
      hook("moved:", function(command) command.key = "map:get:x" end)
      hook("copied:", function(command) cache.set("map:get:x", "v") end)
      return {copy = uses_others(creates(function()
        cache.set("first", "v")
        cache.set("map:get:x", "v")
      end))}""")
    why = 'ERROR_SCRIPT cache.set: the key "map:get:x" names a call'
    with start("--lua-dir", folder).connect() as client:
        assert call(client, "own:copy:c").startswith(why)
        assert client.set(b"copied:k", b"v").decode().startswith("SERVER_ERROR " + why)
        assert client.set(b"moved:k", b"v").startswith(REFUSAL)
        for key in b"map:get:x", b"own$c", b"first":
            assert client.ask(b"me %s\r\n" % key) == b"EN"


@pytest.mark.parametrize("command, left", [
    (store_command(b"late:say", b"new"), None), (b"delete late:say\r\n", None),
    (store_command(b"late:say", b"new", verb=b"append"), b"old")])
def test_an_item_from_before_its_script_is_never_read_after_a_set(start, tmp_path, command, left):
    folder = folder_with(tmp_path / "lua")
    server = start("--lua-dir", folder)
    with server.connect() as client:
        assert client.set(b"late:say", b"old") == b"STORED"
        folder_with(folder, late=LATE)
        reload(server, "late.lua was loaded")
        assert client.get(b"late:say") == b"called"
        assert client.ask(command).startswith(b"DELETED" if b"delete" in command else REFUSAL)
        (folder / "late.lua").unlink()
        reload(server, "late.lua is gone")
        assert client.get(b"late:say") == left


def test_an_import_names_such_keys_and_makes_no_call(start, programs, tmp_path):
    folder = folder_with(tmp_path / "lua")
    source, target = start("--lua-dir", folder), start("--lua")
    with source.connect() as client:
        assert client.set(b"late:say", b"old") == client.set(b"plain", b"v") == b"STORED"
    folder_with(folder, late=LATE)
    reload(source, "late.lua was loaded")
    plain = start()
    with plain.connect() as client:
        assert client.set(b"set:new:a", b"v") == b"STORED"
        assert client.ask(b"ms %s 1 b\r\nv\r\n" % base64.b64encode(b"set:new:a b")) == b"HD"
    for origin, failures in (source, 1), (plain, 2):
        result = programs.run("skerry", "import", "--from", f"localhost:{origin.port}",
                              "--to", f"localhost:{target.port}")
        assert result.returncode == 2 and f"  {failures} failed" in result.stdout
        assert result.stderr.count("names a Lua call") == failures
    with target.connect() as client:
        assert client.get(b"plain") == b"v" and client.stats()["curr_items"] == 1
