"""Hooks for MkDocs. The README is the site's home, and its table of pages is the site's navigation."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
# The pages that stand at the top of the repository, and their names on the site.
TOP_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md", "CONTRIBUTING.md": "contributing.md"}


def site_link(target):
    """The site's name for a link's target, which is given as in the repository."""
    path, mark, anchor = target.removeprefix("../").removeprefix("docs/").partition("#")
    return TOP_PAGES.get(path, path) + mark + anchor


def on_config(config):
    """Put the README's pages before the API reference."""
    rows = re.findall(r"^\| \[(.+?)\]\((.+?)\)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    config.nav = [{"Overview": "index.md"}, *({title: site_link(path)} for title, path in rows), *config.nav]


def on_files(files, config):
    """Add the pages that are outside docs/."""
    for name, site_name in TOP_PAGES.items():
        files.append(File.generated(config, site_name, abs_src_path=str(ROOT / name)))


def on_page_markdown(markdown, **_):
    """Make the links that lead into or out of docs/ work on the site."""
    return re.sub(r"(?<=\]\()[^)]+", lambda target: site_link(target[0]), markdown)
