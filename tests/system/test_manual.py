"""The manual's reference agrees with the code, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.unsanitized

ROOT = Path(__file__).parents[2]
FLAG = r"(?<![\w-])--?[A-Za-z][\w-]*"


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def rows_of(text):
    return [[cell.strip() for cell in line.split("|")[1:-1]]
            for line in text.splitlines() if line.startswith("|")]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_settings_are_those_of_the_help(programs):
    flags, _, options = programs.run("skerry", "--help").stdout.partition("With -o:")
    offered = set(re.findall(FLAG, " ".join(re.findall(r"^  (-\S+)", flags, re.M))))
    offered |= {"-o " + name for name in re.findall(r"^  (\w+)$", options, re.M)}
    tables = prose_of(ROOT / "docs/settings.md").partition("## What goes together")[0]
    described = re.findall(r"`(-[^`]+)`", " ".join(row[0] for row in rows_of(tables)))
    assert sorted(described) == sorted(offered)


def test_versions_are_those_of_the_code():
    described = []
    for row in rows_of(prose_of(ROOT / "docs/formats.md")):
        if not row[1].isdigit():
            continue
        name, path = re.fullmatch(r"`(?:\w+::)?(\w+)` in `(.+)`", row[2]).groups()
        numbers = re.findall(rf"constexpr \S+ {name} = [^\d;]*(\d+)", (ROOT / path).read_text())
        assert numbers == [row[1]], f"{name} in {path}"
        described.append((path, name))

    constant = re.compile(r"constexpr \S+ (k\w*(?:Version|Format)) = \d")
    defined = {(str(path.relative_to(ROOT)), name)
               for folder in ("xtypes", "xseg", "peers", "tools")
               for path in (ROOT / folder).rglob("*.[ch]pp")
               for name in constant.findall(path.read_text())}
    assert not defined - set(described), "these have no row"


def test_links_resolve():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link in re.findall(r"\]\(([^):]+)\)", prose_of(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken
