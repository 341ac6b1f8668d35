"""The manual's examples run as printed. Blocks marked `console` need an installer or a cluster, and are not run."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import chemcli
from chemcli.config import keys
from tests.support import DATA, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(sh|yaml|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, cli):
    for language, code in examples(page):
        if named := re.match(r"# (\S+\.(?:py|yaml))\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            Path("example.py").write_text(code, encoding="utf-8")
            runpy.run_path("example.py")
        else:
            for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
                status, _, errors = cli(*arguments)
                assert (program, status) == ("chemcli", 0), errors


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def test_every_key_and_stored_name_is_documented():
    configs, files = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("configs.md", "file-format.md"))
    assert re.findall(r"^\| `([\w.]+)` \|.*\|.*\.\s\|$", configs, re.MULTILINE) == list(keys.catalogue())
    stored = {name.rpartition("/")[2] for path in DATA.glob("format-*/*.h5") for name in chemcli.open_result(path)}
    assert [name for name in stored if not re.search(rf"[`/]{name}[`(]", files)] == []
