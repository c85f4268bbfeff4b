"""What MkDocs adds to the Markdown pages: a front page, navigation, reference and mathematics."""

import html
import re
from pathlib import Path
from typing import Any

import click
from gnuradio import mlnc
from gnuradio.mlnc.cli.main import main
from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
_PAGE_LINK = re.compile(r"\[([^\]]+)\]\(docs/([\w-]+\.md)\)")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_config(config: Any) -> None:
    """Each row of the README's table of the manual is a section, or one page."""
    table = (ROOT / "README.md").read_text().partition("## Manual")[2]
    config.nav = [{"Overview": "index.md"}]
    for kind, cell in re.findall(r"^\| (.*?) \| (.*) \|$", table, re.MULTILINE):
        if links := _PAGE_LINK.findall(cell):
            pages = [{title[0].upper() + title[1:]: page} for title, page in links]
            config.nav.append({kind: pages if len(pages) > 1 else links[0][1]})


def on_files(files: Any, config: Any) -> None:
    readme = (ROOT / "README.md").read_text().replace("](docs/", "](")
    # The files beside the README are not part of the site.
    readme = re.sub(r"\[([^\]]+)\]\([A-Z][\w.]*\)", r"\1", readme)
    files.append(File.generated(config, "index.md", content=readme))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    generate = {"api.md": _python_reference, "commands.md": _command_reference}
    return markdown + generate.get(page.file.src_uri, str)()


def on_page_content(content: str, **_: Any) -> str:
    """Formulas become MathML, which browsers draw with no script and no download."""

    def render(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        formula = convert(html.unescape(match[2]), display=display)
        return f'<{match[1]} class="arithmatex">{formula}</{match[1]}>'

    return _FORMULA.sub(render, content)


def _python_reference() -> str:
    names = [name for name in dir(mlnc) if not name.startswith("_")]
    homes = {name: getattr(mlnc, name).__module__.removeprefix("gnuradio.") for name in names}
    ordered = sorted(names, key=lambda name: (".blocks." in homes[name], name.lower()))
    return "".join(f"\n::: {homes[name]}.{name}\n" for name in ordered)


def _command_reference() -> str:
    parent, sections = click.Context(main, info_name="mlnc", terminal_width=84), []
    for name in main.list_commands(parent):
        command = main.get_command(parent, name)
        assert command
        context = click.Context(command, parent, name, **main.context_settings)
        sections.append(f"\n## mlnc {name}\n\n```text\n{command.get_help(context)}\n```\n")
    return "".join(sections)
