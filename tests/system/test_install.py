"""`cmake --install`, the Debian package, and the library in another project."""

import fcntl
import gzip
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import free_port, status_of, wait_until
from installs import CHECKOUT, User, output_of
from scripts import call

pytestmark = pytest.mark.unsanitized

UNIT = "lib/systemd/system/skerry.service"
PROJECT, FETCHING = re.findall(r"```cmake\n(.*?)```", (CHECKOUT / "docs/library.md").read_text(),
                               re.S)
FINDING = "find_package(Skerry 0.1 REQUIRED)\n"


@pytest.fixture
def user():
    """pytest's own folders are closed to other users."""
    with tempfile.TemporaryDirectory(prefix="skerry-user-") as home:
        yield User(Path(home))


def install(programs, prefix):
    output_of("cmake", "--install", programs.folder.parent, "--prefix", prefix, umask=0o022)
    return prefix


@pytest.fixture
def prefix(programs, user):
    return install(programs, user.home / "a prefix")


@pytest.fixture(scope="session")
def deb(tmp_path_factory, request):
    """The package. It is built once, by whichever of pytest's processes comes first."""
    folder = tmp_path_factory.getbasetemp()
    if hasattr(request.config, "workerinput"):
        folder = folder.parent
    with (folder / "deb.txt").open("a+") as note:
        fcntl.flock(note, fcntl.LOCK_EX)
        note.seek(0)
        if not (path := note.read()):
            said = output_of(CHECKOUT / "scripts/package", "-B", folder / "deb")
            note.write(path := said.splitlines()[-1])
    return Path(path)


@pytest.fixture
def root(deb, user):
    """The package's files."""
    user.run("dpkg-deb", "--extract", user.copy(deb), "root")
    return user.home / "root"


def names_in(folder, pattern="*"):
    return {str(path.relative_to(folder)) for path in folder.rglob(pattern) if not path.is_dir()}


def program_names():
    """Finds the programs in the sources, independently of the install rules."""
    lists = "".join(path.read_text() for top in ("peers", "tools")
                    for path in (CHECKOUT / top).rglob("CMakeLists.txt"))
    return {*re.findall(r"skerry_program\((\S+)", lists),
            *(f"skerry-{path.name}" for path in CHECKOUT.glob("scripts/provision-*"))}


def command_of(unit):
    return shlex.split(re.search(r"^ExecStart=(.*)", unit.read_text(), re.M)[1])


def test_everything_is_installed(prefix):
    assert names_in(prefix / "bin") == program_names()
    assert names_in(prefix / "share/man/man1") == {f"{name}.1" for name in program_names()}
    assert names_in(prefix / "share/skerry/types") == names_in(CHECKOUT / "peers/scriptd/types")
    assert names_in(prefix / "share/skerry/monitoring") == {"alerts.yml", "dashboard.json"}
    assert names_in(prefix / "share/doc/skerry/docs") == names_in(CHECKOUT / "docs")
    for path in prefix / UNIT, *prefix.rglob("*.cmake"):
        assert str(CHECKOUT) not in path.read_text()


def test_an_installation_that_was_moved_serves_with_its_own_peers(prefix, user, start):
    moved = prefix.rename(user.home / "moved")
    server = start("--config", moved / "etc/skerry/skerry.toml", "--name", user.home.name, "--lua",
                   "--backing", "store", **user.options(moved))
    with server.connect() as client:
        assert call(client, "quota:new:ann:2:hour") == "CREATED"
        assert client.set(b"k", b"v") == b"STORED" and client.get(b"k") == b"v"
    assert "frontend -> scriptd -> cached -> filed" in user.run(moved / "bin/xseg", "report",
                                                                server.name)
    for kind, pid in server.peers().items():
        assert Path(f"/proc/{pid}/exe").readlink() == moved / f"bin/skerry-{kind}"
        assert status_of(pid)["Uid"][0] == str(user.uid) != "0"
    server.stop()


def test_installing_again_keeps_the_settings(programs, prefix):
    (prefix / "etc/skerry/skerry.toml").write_text("port = 1\n")
    install(programs, prefix)
    assert (prefix / "etc/skerry/skerry.toml").read_text() == "port = 1\n"


def test_each_paragraph_of_the_example_settings_can_be_turned_on(prefix, user):
    text = (prefix / "share/doc/skerry/examples/skerry.toml").read_text()
    text = re.sub("/var/lib/skerry|/run/skerry", str(user.home), text)
    paragraphs = [paragraph for paragraph in text.split("\n\n") if paragraph.startswith("## ")]
    assert paragraphs
    for paragraph in paragraphs:
        (user.home / "on.toml").write_text(text.replace(paragraph, paragraph.replace("\n# ", "\n")))
        assert user.run(prefix / "bin/skerry", "--config", "on.toml", "--check-config") == (
            "skerry: the settings are valid\n")


def test_the_manual_pages_have_every_flag_and_command(prefix, programs):
    def rendered(name):
        page = prefix / f"share/man/man1/{name}.1"
        result = subprocess.run(["groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=500n", page],
                                capture_output=True, text=True, check=True)
        assert result.stderr == ""
        return result.stdout

    pages = {name: rendered(name) for name in program_names()}
    commands = [[name] for name in pages if "provision" not in name]
    commands += [["skerry", word] for word in ("dump", "import", "restore")]
    commands += [["skerry", "ring", "remove"], ["xseg", "plug"]]
    for name, *words in commands:
        page, text = pages[name], programs.run(name, *words, "--help").stdout
        assert f"{name} - " in page and " ".join([name, *words, "[OPTIONS]"]) in page
        assert set(re.findall(r"--[\w-]+", text)) <= set(re.findall(r"--[\w-]+", page))
        entries = re.findall(r"^  \S.*?(?:  |\n) *(\S.*(?:\n {30}.*)*)", text, re.M)
        assert entries
        for entry in entries:
            assert " ".join(entry.replace("`", "").split()) in " ".join(page.split())
    assert "skerry-provision-local --folder DIR release NAME" in pages["skerry-provision-local"]


def test_systemd_accepts_the_unit_and_finds_it_hardened(prefix, user):
    assert command_of(prefix / UNIT) == [str(prefix / "bin/skerry"), "--config",
                                         str(prefix / "etc/skerry/skerry.toml")]
    # A setting that it does not know is only a warning.
    assert "skerry" not in user.run("env", f"MANPATH={prefix}/share/man", "systemd-analyze",
                                    "verify", prefix / UNIT)
    user.run("systemd-analyze", "security", "--offline=yes", "--threshold=20", prefix / UNIT)


def test_the_package_is_fit_for_debian(deb, root, prefix, user):
    assert command_of(root / "usr" / UNIT) == ["/usr/bin/skerry", "--config",
                                               "/etc/skerry/skerry.toml"]
    assert {re.sub(r"^usr/|\.gz$", "", name) for name in names_in(root)} == names_in(prefix)
    assert gzip.decompress((root / "usr/share/man/man1/xseg.1.gz").read_bytes()).startswith(b".TH")
    for line in output_of("dpkg-deb", "--contents", deb).splitlines():
        assert re.match(r"([d-]rwxr-xr-x|-rw-r--r--) root/root ", line)
    assert "not stripped" not in output_of("file", *(root / "usr/bin").iterdir())
    depends = output_of("dpkg-deb", "--field", deb, "Depends")
    for library in "libc6 libcap2 libcurl4 libnuma1 liblua5.4-0 libssl3 liburing2".split():
        assert f"{library} (>= " in depends


def test_the_package_is_installed_upgraded_and_purged(deb, user, start, name):
    """All in a folder, by a user who could change nothing outside it."""
    root = user.home / "system"
    user.run("mkdir", "-p", root / "var/lib/dpkg", root / "var/lib/skerry/store", root / "etc")
    dpkg = ["dpkg", f"--root={root}", "--log=/dev/null",
            "--force-not-root,script-chrootless,depends,unsafe-io"]
    user.run(*dpkg, "--install", user.copy(deb))
    assert re.search(r"^skerry:.*nologin$", (root / "etc/passwd").read_text(), re.M)
    assert not list(root.glob("etc/systemd/system/*/skerry.service"))

    settings = root / "etc/skerry/skerry.toml"
    settings.write_text(settings.read_text().replace("# warm", "warm"))
    flags = "--config", settings, "--name", name
    server = start(*flags, port=(port := free_port()), **user.options(root / "usr"))

    def is_old(kind):
        return os.readlink(f"/proc/{server.peers()[kind]}/exe").endswith(" (deleted)")

    with server.connect() as client:
        client.set(b"k", b"v")
        user.run(*dpkg, "--install", user.copy(deb))
        os.kill(killed := server.peers()["cached"], signal.SIGKILL)
        wait_until(lambda: server.peers()["cached"] != killed and client.get(b"k") == b"v")
        for kind in "cached", "frontend":
            assert is_old(kind)
            user.run(root / "usr/bin/xseg", "restart", name, kind)
            assert not is_old(kind) and client.get(b"k") == b"v"
    server.stop()
    server = start(*flags, port=port, **user.options(root / "usr"))
    with server.connect() as client:
        assert client.get(b"k") == b"v"
    server.stop()

    user.run(*dpkg, "--remove", "skerry")
    assert settings.exists() and not (root / "usr/bin/skerry").exists()
    user.run(*dpkg, "--purge", "skerry")
    assert not settings.exists() and (root / "var/lib/skerry/store").exists()


def test_a_project_finds_the_library_of_the_package(root, user, start):
    """Wherever its files are, and with a compiler other than the library's."""
    assert ".gnu.lto_" not in output_of("readelf", "--sections", *root.rglob("*.a"))
    built = user.build(PROJECT, (root / "usr/share/doc/skerry/docs/examples").glob("*.cpp"),
                       f"-DCMAKE_PREFIX_PATH={root}/usr", "-DCMAKE_CXX_COMPILER=clang++")
    server = start(**user.options(root / "usr"))
    assert user.run(built.folder / "visits", server.name) == "visit 1\n"
    user.run(built.folder / "skerry-readonly", "--segment", server.name, "--check")
    server.stop()


def test_a_project_that_needs_another_release_is_refused(prefix, user):
    with pytest.raises(AssertionError, match="considered but not accepted"):
        user.build("cmake_minimum_required(VERSION 3.25)\nproject(old NONE)\n"
                   + FINDING.replace("0.1", "0.0"), [], f"-DCMAKE_PREFIX_PATH={prefix}")


def test_a_project_fetches_the_library_and_gets_nothing_else(prefix, user, start):
    origin = user.home / "origin"
    shutil.copytree(CHECKOUT, origin, symlinks=True, ignore=shutil.ignore_patterns("build", ".*"))
    user.own(origin)
    git = "git", "-C", origin, "-c", "user.name=test", "-c", "user.email="
    user.run(*git, "init", "--initial-branch=main")
    user.run(*git, "add", ".")
    user.run(*git, "commit", "--message=All that is in the checkout")

    own_targets = "add_custom_target(programs)\nadd_custom_target(skerry_tool)\n"
    lists = "".join(line for line in PROJECT.splitlines(True) if "readonly" not in line)
    built = user.build(lists.replace(FINDING, own_targets + FETCHING),
                       [CHECKOUT / "docs/examples/visits.cpp"], f"-DSKERRY_URL=file://{origin}",
                       "-DSKERRY_COMMIT=main",
                       *(f"-DCMAKE_DISABLE_FIND_PACKAGE_{package}=ON" for package in (
                           "OpenSSL", "PkgConfig", "nlohmann_json", "tomlplusplus", "ZLIB")))
    server = start(**user.options(prefix))
    assert user.run(built.folder / "visits", server.name) == "visit 1\n"
    server.stop()

    assert "\nCMAKE_BUILD_TYPE:STRING=\n" in (built.folder / "CMakeCache.txt").read_text()
    commands = user.run("ninja", "-C", built.folder, "-t", "commands", "all")
    assert set(re.findall(r"CMakeFiles/([\w.-]+)\.dir", commands)) == {"visits", "xseg", "xtypes"}
    own, = (line for line in commands.splitlines() if line.endswith("visits.cpp"))
    assert re.findall(r" -[fgOUW]\S*", own) == [" -fno-strict-aliasing"]
    user.run("cmake", "--install", built.folder, "--prefix", "nothing")
    assert not (user.home / "nothing").exists()
