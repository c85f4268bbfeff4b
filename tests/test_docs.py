"""The manual's programs run, and its links and flags exist."""

import re

from flowgraphs import python
from gnuradio.mlnc.cli.main import main
from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_programs_run(tmp_path):
    programs = [
        p for page in PAGES for p in re.findall(r"```python\n(.*?)```", page.read_text(), re.S)
    ]
    assert len(programs) >= 4
    for program in programs:
        assert python(["-c", program], tmp_path)


def test_the_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, anchor)


def test_the_commands_have_the_flags_that_are_shown():
    text = "\n".join(page.read_text() for page in PAGES).replace("\\\n", " ")
    shown = re.findall(r"(?:^|`)mlnc (\w+)([^`\n#]*)", text, re.M)
    assert len(shown) > 20
    for name, rest in shown:
        known = {
            flag
            for option in main.get_command(None, name).params
            for flag in option.opts + option.secondary_opts
        }
        assert set(re.findall(r"--[a-z-]+", rest)) <= known | {"--help"}, (name, rest)
