"""Several hosts on one machine, as network namespaces. The machine's own network is not touched."""

import contextlib
import ctypes
import os
import subprocess
from collections.abc import Iterator, Sequence

CLONE_NEWNET = 0x40000000


def ip(script: str, wrapper: Sequence[str] = ()) -> None:
    subprocess.run([*wrapper, "ip", "-batch", "-"], input=script, text=True, check=True)


class Host:
    def __init__(self, number: int) -> None:
        self.address = f"10.0.0.{number}"
        self.holder = subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; exec cat"],
                                       stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.holder.stdout
        self.holder.stdout.readline()
        self.wrapper = ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net"]
        ip(f"link add to{number} type veth peer eth0 netns {self.holder.pid}\n"
           f"link set to{number} master switch up")
        ip(f"address add {self.address}/24 dev eth0\nlink set eth0 up\nlink set lo up",
           self.wrapper)

    @contextlib.contextmanager
    def cut_off(self, *except_ports: int) -> Iterator[None]:
        """Drops all packets to and from other hosts, except those of some TCP ports."""
        ports = ", ".join(map(str, except_ports))
        rules = "table ip cut {\n" + "".join(
            f"chain {hook} {{ type filter hook {hook} priority 0; policy drop; "
            f"{interface} lo accept; tcp {side} {{ {ports} }} accept; }}\n"
            for hook, interface, side in (("input", "iif", "dport"), ("output", "oif", "sport")))
        rules += "}"
        subprocess.run([*self.wrapper, "nft", "-f", "-"], input=rules, text=True, check=True)
        yield
        subprocess.run([*self.wrapper, "nft", "flush", "ruleset"], check=True)


class Network:
    """For a `with` block, this thread and all that it starts are on a switch with `count` hosts."""

    address = "10.0.0.254"

    def __init__(self, count: int) -> None:
        self.count = count
        self.hosts: list[Host] = []
        self.libc = ctypes.CDLL(None)

    def __enter__(self) -> "Network":
        self.home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        if self.libc.unshare(CLONE_NEWNET) != 0:
            raise PermissionError("only root can make a network namespace")
        try:
            ip(f"link add switch type bridge\naddress add {self.address}/24 dev switch\n"
               "link set switch up\nlink set lo up")
            self.hosts += map(Host, range(1, self.count + 1))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        assert self.libc.setns(self.home, CLONE_NEWNET) == 0
        os.close(self.home)
        for host in self.hosts:
            host.holder.kill()
            host.holder.communicate()
