"""What the site needs beyond docs/: the README as its home, the commands' help, and a page for each linked file."""

import posixpath
import re
from pathlib import Path

import typer
from mkdocs.structure.files import File, InclusionLevel

from qrbp_gym.cli.main import app

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")


def on_files(files, config):
    files.append(File.generated(config, "index.md", content=(ROOT / "README.md").read_text()))
    linked = {
        _target(file.src_uri, link)
        for file in files.documentation_pages()
        for link in LINK.findall(file.content_string)
    }
    for target in sorted(linked):
        if not target.startswith("docs/") and target != "README.md":
            page = File.generated(
                config, f"source/{target}.md", content=_shown(target), inclusion=InclusionLevel.NOT_IN_NAV
            )
            files.append(page)
    return files


def on_page_markdown(markdown, page, **_):
    def moved(link):
        target = _target(page.file.src_uri, link[0]).replace("README.md", "docs/index.md")
        inside = target.removeprefix("docs/") if target.startswith("docs/") else f"source/{target}.md"
        return posixpath.relpath(inside, posixpath.dirname(page.file.src_uri) or ".")

    if page.file.src_uri.startswith("source/"):
        return markdown
    markdown = LINK.sub(moved, markdown)
    return markdown + "".join(_help(typer.main.get_command(app))) if page.file.src_uri == "commands.md" else markdown


def _target(page, link):
    """From the repository's root."""
    return posixpath.normpath(link if page == "index.md" else posixpath.join("docs", posixpath.dirname(page), link))


def _shown(target):
    path = ROOT / target
    if path.is_dir():
        return "\n".join([f"# {target}", *(f"## {each.name}\n{_code(each)}" for each in sorted(path.glob("*.py")))])
    return f"# {target}\n{_code(path)}"


def _code(path):
    return f"````{path.suffix.lstrip('.') or 'text'}\n{path.read_text()}````\n"


def _help(command, context=None):
    context = context or typer.Context(command, info_name="qrbp", terminal_width=88)
    for name, inner in getattr(command, "commands", {}).items():
        own = typer.Context(inner, info_name=name, parent=context)
        if not hasattr(inner, "commands") or inner.invoke_without_command:
            yield f"\n## {own.command_path}\n\n```text\n{inner.get_help(own)}\n```\n"
        yield from _help(inner, own)
