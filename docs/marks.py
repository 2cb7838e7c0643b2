"""For the site: takes the marks of ``examples`` off code blocks, which Markdown cannot read."""

import re

from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor

from .examples import MARKS


class _Unmarking(Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        return [re.sub(f"^(```.*?)(?:{MARKS})$", r"\1", line) for line in lines]


class _Marks(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_Unmarking(md), "marks", 40)  # before the blocks are read


makeExtension = _Marks
