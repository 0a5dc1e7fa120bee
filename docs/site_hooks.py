"""MkDocs hooks. Docstrings write means as <A> and conjugates as z*, which are not markup."""

from markdown.extensions import Extension
from markdown.inlinepatterns import SimpleTextInlineProcessor


class PlainFormulas(Extension):
    def extendMarkdown(self, md):
        md.inlinePatterns.deregister("html")
        conjugate = SimpleTextInlineProcessor(r"(?<=[\w)>])(\*)(?!\*)")
        md.inlinePatterns.register(conjugate, "conjugate", 75)


def on_config(config):
    config.markdown_extensions.append(PlainFormulas())
