"""Findings as one self-contained HTML page."""

from importlib import resources

import jinja2

from fastpihm.analysis.tables import tables_of, verdict_words
from fastpihm.report.findings import Findings
from fastpihm.report.pictures import picture_of
from fastpihm.version import __version__


def as_html(findings: Findings) -> str:
    """The page. The template escapes every value, so users' names stay text."""
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(source).render(
        findings=findings,
        version=__version__,
        tables_of=tables_of,
        verdict_words=verdict_words,
        picture_of=picture_of,
    )
