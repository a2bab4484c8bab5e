"""For the tests of Lua objects."""

from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def calls(client, *texts):
    """The answers to one multiget."""
    client.send(f"get {' '.join(texts)}\r\n".encode())
    found = client.values()
    assert [key.decode() for key, _ in found] == list(texts)
    return [value.decode() for _, value in found]


def call(client, text):
    return calls(client, text)[0]


def folder_with(folder, **scripts):
    folder.mkdir(exist_ok=True)
    for name, text in scripts.items():
        (folder / f"{name}.lua").write_text(text)
    return folder


def counters(server):
    return server.programs.report(server.name)["scriptd"]["counters"]
