"""Every `sh` and `python` block in the manual runs as it stands, in a folder with the files that its page gives."""

import os
import re
import shutil
import sys

import pytest
from helpers import BIN, ROOT, launch
from typer.main import get_command

import fempattern as fp
from fempattern.cli.commands import app

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ("python.md",)


def blocks(page, language):
    return re.findall(rf"```{language}(?: \S+)?\n(.*?)```", page.read_text(), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def furnish(folder, page):
    shutil.copytree(ROOT / "meshes", folder / "meshes")
    for name, text in re.findall(r"```\w+ (\S+)\n(.*?)```", page.read_text(), re.DOTALL):
        (folder / name).write_text(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_options_and_cases_are_real(page, tmp_path):
    text, commands = page.read_text(), get_command(app).commands
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        assert (linked := page.parent / (target or page.name)).exists(), target
        assert not anchor or anchor in anchors(linked), (target, anchor)
    for name, rest in re.findall(
        r"(?:^|`|2 )fempattern ([a-z]+)([^`#\n]*)", "\n".join(blocks(page, "sh")), re.MULTILINE
    ):
        known = {option for parameter in commands[name].params for option in parameter.opts}
        assert set(re.findall(r" (--?[a-z-]+)", rest)) <= known
    furnish(tmp_path, page)
    for block in blocks(page, "toml"):
        if "[time]" in block:
            (tmp_path / "case.toml").write_text(block)
            assert fp.check(tmp_path / "case.toml").nodes


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=page.name, marks=[] if page.name in QUICK else [pytest.mark.slow, pytest.mark.timeout(900)]
        )
        for page in PAGES
        if blocks(page, "sh") or blocks(page, "python")
    ],
)
def test_the_page_runs(page, tmp_path):
    furnish(tmp_path, page)
    for program, language in ((["sh", "-e"], "sh"), ([sys.executable], "python")):
        script, env = "\n".join(blocks(page, language)), {"PATH": f"{BIN}:{os.environ['PATH']}"}
        done = launch(*program, "-c", script, cwd=tmp_path, env=env, timeout=850)
        assert done.returncode == 0, done.stderr
