"""Hooks for MkDocs: show doctests as code, and serve the scripts that the pages link to."""

import re
from pathlib import Path
from xml.etree.ElementTree import SubElement

from markdown import Extension, util
from markdown.blockprocessors import BlockProcessor
from mkdocs.structure.files import File

_LINK = re.compile(r"\]\(\.\./([\w/]+\.py)\)")


class _Doctest(BlockProcessor):
    """Markdown would take `>>>` for a quotation."""

    def test(self, parent, block):
        return block.startswith(">>> ")

    def run(self, parent, blocks):
        code = SubElement(SubElement(parent, "pre"), "code", {"class": "language-python-repl"})
        code.text = util.AtomicString(util.code_escape(blocks.pop(0)))


class _Doctests(Extension):
    def extendMarkdown(self, md):
        md.parser.blockprocessors.register(_Doctest(md.parser), "doctest", 100)


def on_config(config):
    config.markdown_extensions.append(_Doctests())


def on_files(files, config):
    pages = (page.content_string for page in files.documentation_pages())
    root = Path(config.config_file_path).parent
    for name in sorted({name for text in pages for name in _LINK.findall(text)}):
        files.append(File.generated(config, f"{name}.txt", content=(root / name).read_bytes()))
    return files


def on_page_markdown(markdown, **_):
    return _LINK.sub(r"](\1.txt)", markdown)
