"""Findings as one self-contained HTML page."""

import base64
import html
import io
import re
from importlib import resources

import jinja2
import matplotlib
from matplotlib.figure import Figure

from fastpihm import plots
from fastpihm.analysis.result import Analysis
from fastpihm.analysis.tables import tables_of, verdict_words
from fastpihm.methods.crofton_scan import crofton_scan
from fastpihm.model.errors import InputError
from fastpihm.report.findings import Findings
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
        picture=_picture,
    )


def _picture(analysis: Analysis, column: str, title: str) -> str:
    """The four plots, as a data address."""
    figure = Figure(figsize=(9.0, 6.8), layout="constrained")
    (frequencies, survival), (profile, scan) = figure.subplots(2, 2)
    fit, level = analysis.fit, 1 - analysis.alpha
    plots.plot_frequencies(analysis, axes=frequencies)
    plots.plot_fitted_survival(analysis, level=level, axes=survival)
    plots.plot_ld50_profile(analysis, level=level, axes=profile)
    try:
        plots.plot_crofton_scan(crofton_scan(fit.data), axes=scan)
    except InputError:
        scan.set_axis_off()
        scan.text(0.5, 0.5, "Too few classes for Crofton's scan", ha="center")
    if column:
        for axes in frequencies, survival:
            axes.set_xlabel("Load (@column@)")
    figure.suptitle("@title@" if title else "")

    # Users' names go in once the figure is drawn. The browser's fonts then draw any script, and
    # matplotlib has no missing glyphs to warn of.
    image, names = io.StringIO(), {"column": column[:50], "title": title}
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fastpihm"}):
        figure.savefig(image, format="svg", metadata={"Date": None})
    svg = re.sub("@(column|title)@", lambda name: _as_xml(names[name[1]]), image.getvalue())
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _as_xml(text: str) -> str:
    return html.escape("".join(each if each.isprintable() else " " for each in text))
