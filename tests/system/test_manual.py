"""The manual's reference agrees with the code, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.unsanitized

ROOT = Path(__file__).parents[2]


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def rows_of(text):
    return [[cell.strip() for cell in line.split("|")[1:-1]]
            for line in text.splitlines() if line.startswith("|")]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_tables_of_settings_are_those_of_the_manifests(programs, tmp_path):
    page = (ROOT / "docs/settings.md").read_text()
    emptied = re.sub(r"(<!-- table: .*? -->\n).*?(<!-- end -->)", r"\1\2", page, flags=re.S)
    (copy := tmp_path / "settings.md").write_text(emptied)
    assert programs.run("skerry-settings-page", copy).returncode == 0
    assert copy.read_text() == page, "run `ninja -C build settings_page`"


def test_settings_are_those_of_the_help(programs):
    usage = programs.run("skerry", "--help").stdout
    rows = re.findall(r"^  (-o \w+|(?:-\w, )?--[\w-]+)", usage, re.M)
    offered = [name for row in rows for name in row.split(", ")]
    offered += ["-o " + name for name in re.findall(r"\w+", usage.rpartition("no effect:")[2])]
    tables = re.findall(r"<!-- table: (?!Conflicts).*?<!-- end -->",
                        prose_of(ROOT / "docs/settings.md"), re.S)
    described = re.findall(r"`(-[^`]+)`", " ".join(row[0] for row in rows_of("\n".join(tables))))
    assert sorted(described) == sorted(offered)


def test_the_help_has_memcacheds_flags_first_and_describes_their_options(programs):
    usage = programs.run("skerry", "--help").stdout
    theirs, _, ours = usage.partition("\nListening:\n")
    assert "--conn-limit" in theirs and "  --backing" in ours and "\n  --" not in theirs
    assert re.search(r"^  -o idle_timeout=N +Closes a connection", theirs, re.M)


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


def test_the_files_that_the_tour_names_exist():
    tour = prose_of(ROOT / "docs/architecture.md").partition("## A tour")[2].partition("\n## ")[0]
    cells = [re.findall(r"`(.+?)`", row[2]) for row in rows_of(tour)
             if re.fullmatch(r"\d+|[a-z]", row[0])]
    assert cells
    for first, *beside_it in cells:
        assert (ROOT / first).is_file(), first
        for name in beside_it:
            assert (ROOT / name).is_file() or ((ROOT / first).parent / name).is_file(), name


def test_links_resolve():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link in re.findall(r"\]\(([^):]+)\)", prose_of(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken
