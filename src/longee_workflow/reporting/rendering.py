"""HTML from templates and from Markdown, with mathematics as MathML so that it shows offline."""

import re
from functools import cache

import jinja2
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.anchors import anchors_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin


def _exhibits(body: str) -> list[tuple[str, str, str]]:
    """The anchor, the label and the caption's first sentence of each table and figure in a page."""
    captions = re.findall(
        r'<figure id="([^"]+)">.*?<figcaption><b>(.*?)\.</b> (.*?) <span', body, re.DOTALL
    )
    return [
        (anchor, label, re.split(r"(?<=\.) (?=[A-Z])", text)[0]) for anchor, label, text in captions
    ]


@cache
def _templates() -> jinja2.Environment:
    loaders = [
        jinja2.PackageLoader("longee_workflow.reporting"),
        jinja2.PackageLoader("longee_workflow.plans.report"),
        jinja2.PackageLoader("longee.output"),
    ]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["exhibits"] = _exhibits
    return environment


def render(template: str, **values: object) -> str:
    return _templates().get_template(template).render(**values)


def _mathml(tex: str, options: dict[str, object]) -> str:
    return convert(tex, display="block" if options["display_mode"] else "inline")


@cache
def _markdown() -> MarkdownIt:
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    return parser.use(dollarmath_plugin, renderer=_mathml).use(anchors_plugin, max_level=3)


def markdown_html(text: str) -> str:
    return _markdown().render(text)
