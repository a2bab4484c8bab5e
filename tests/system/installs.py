"""For the tests of what is installed: a user who is not root, and a folder of that user's."""

import os
import pwd
import shutil
import subprocess
from pathlib import Path

from harness import Programs

CHECKOUT = Path(__file__).parents[2]


def output_of(*command, **options):
    """Returns the output of a command that must succeed. A build may take longer than MAX_WAIT."""
    result = subprocess.run(list(map(str, command)), text=True, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT, **options)
    assert result.returncode == 0, result.stdout
    return result.stdout


class User:
    """The user who runs the tests, or `nobody` in place of root, with a bare environment."""

    def __init__(self, home):
        self.home, self.uid, self.gid = home, os.geteuid(), os.getegid()
        self.wrapper = ["env", "-i", "-C", home, f"HOME={home}",
                        "PATH=/usr/sbin:/usr/bin:/sbin:/bin"]
        if self.uid == 0:
            self.uid, self.gid = pwd.getpwnam("nobody")[2:4]
            self.wrapper += ["setpriv", f"--reuid={self.uid}", f"--regid={self.gid}",
                             "--clear-groups"]
        self.own(home)

    def own(self, folder):
        output_of("chown", "-R", f"{self.uid}:{self.gid}", folder)

    def run(self, *command):
        return output_of(*self.wrapper, *command)

    def copy(self, file):
        return shutil.copy(file, self.home)

    def options(self, prefix):
        """Returns the options for `start` that run the server installed under `prefix`."""
        return {"wrapper": self.wrapper, "user": None, "program": prefix / "bin/skerry"}

    def build(self, lists, sources, *options):
        """Builds a CMake project, and returns its programs."""
        folder = self.home / "project"
        folder.mkdir(exist_ok=True)
        (folder / "CMakeLists.txt").write_text(lists)
        for source in sources:
            shutil.copy(source, folder)
        self.own(folder)
        self.run("cmake", "-S", folder, "-B", folder / "build", "-G", "Ninja", *options)
        self.run("cmake", "--build", folder / "build", "--parallel", 1)
        return Programs(folder / "build")
