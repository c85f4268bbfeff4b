"""The manual builds, its commands and programs run, and its links and flags exist."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
import yaml
from flowgraphs import python
from gnuradio import mlnc
from gnuradio.mlnc.cli.main import main
from support import ROOT, mlnc_command

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# A block is not run if it is marked as long, or needs a radio, a screen, a cluster or an installer.
FENCE = re.compile(r"(<!-- long -->\n)?^```(sh|python)\n(.*?)^```", re.S | re.M)
NOT_HERE = re.compile(r"usrp|soapy|uhd|--scheduler|companion|scripts/|sudo|conda|pip |venv", re.I)
SHORTER = {"simulate": ("--max-symbols", 2000, "--workers", 1)}


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def runnable(page):
    blocks = FENCE.findall(page.read_text())
    return [(kind, text) for long, kind, text in blocks if not (long or NOT_HERE.search(text))]


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_the_commands_and_programs_run_in_order(page, tmp_path):
    shutil.copy(ROOT / "README.md", tmp_path)
    for kind, text in runnable(page):
        if kind == "python":
            assert python(["-c", text], tmp_path)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True) or ["true"]
            if program == "mlnc":
                mlnc_command(*arguments, *SHORTER.get(arguments[0], ()), cwd=tmp_path)
            else:
                assert program in ("true", "cmp", "cp", "head"), (
                    f"{program} is not known to be safe"
                )
                subprocess.run(line, shell=True, check=True, cwd=tmp_path, timeout=60)


def test_the_site_builds_strictly(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=150)
    assert result.returncode == 0, result.stderr
    idea, api, commands = (
        (tmp_path / f"{n}.html").read_text() for n in ("idea", "api", "commands")
    )
    assert "<math" in idea
    assert "$" not in idea.partition("<article")[2].partition("</article")[0]
    assert [name for name in dir(mlnc) if name[0] != "_" and f'.{name}"' not in api] == []
    assert "--min-errors" in commands
    assert "Grassmannian" in (tmp_path / "search/search_index.json").read_text()


def test_the_links_lead_somewhere():
    for page in [*PAGES, ROOT / "CONTRIBUTING.md"]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, anchor)


def test_the_commands_have_the_flags_that_are_shown():
    text = "\n".join(page.read_text() for page in PAGES).replace("\\\n", " ")
    shown = re.findall(r"(?:^ *|`)mlnc (\w+)([^`\n#|]*)", text, re.M)
    assert len(shown) > 20
    for name, rest in shown:
        known = {
            flag
            for option in main.get_command(None, name).params
            for flag in option.opts + option.secondary_opts
        }
        assert set(re.findall(r"--[a-z-]+", rest)) <= known | {"--help"}, (name, rest)


@pytest.mark.parametrize("name", ["CITATION.cff", "MANIFEST.yml"])
def test_the_version_is_the_same_everywhere(name):
    assert yaml.safe_load((ROOT / name).read_text())["version"] == mlnc.__version__
