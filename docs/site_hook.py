"""MkDocs hook: the README is the home page, and any linked file outside docs/ becomes a page.

The links then work both in the repository and on the site.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
_originals = {}


def _address(path):
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"source/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def _markdown(path):
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return text
    place, language = path.relative_to(ROOT).as_posix(), path.suffix[1:] or "text"
    return f"# {path.name}\n\n`{place}`\n\n```{language}\n{text}```\n"


def on_files(files, config):
    pending = [ROOT / "README.md", *DOCS.glob("*.md")]
    _originals.clear()
    while pending:
        path = pending.pop()
        if _address(path) in _originals or not path.is_file():
            continue
        _originals[_address(path)] = path
        if not path.is_relative_to(DOCS):
            files.append(File.generated(config, _address(path), content=_markdown(path)))
        targets = ((path.parent / link).resolve() for link in LINK.findall(_markdown(path)))
        pending += [each for each in targets if not each.is_relative_to(DOCS)]
    return files


def on_page_markdown(markdown, page, **_):
    here, folder = _originals[page.file.src_uri].parent, Path(page.file.src_uri).parent
    return LINK.sub(
        lambda link: Path(os.path.relpath(_address((here / link[0]).resolve()), folder)).as_posix(), markdown
    )
