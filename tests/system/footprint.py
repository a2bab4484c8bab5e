"""The memory that a server takes."""

from pathlib import Path


def kib_outside_the_items(server, pids=None):
    """The real memory of all processes. A shared page counts once, however many have it."""
    private = 0
    for pid in (server.process.pid, *(pids or server.peers().values())):
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        private += sum(int(line.split()[1]) for line in lines
                       if line.startswith(("Pss_Anon", "Pss_File")))
    files = [file for file in server.folder.iterdir() if file.suffix != ".items"]
    return private + sum(file.stat().st_blocks for file in files) // 2
