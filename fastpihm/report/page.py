"""Findings as one self-contained HTML page."""

import base64
import io
import warnings
from importlib import resources

import jinja2
import matplotlib
from matplotlib.figure import Figure

from fastpihm import plots
from fastpihm.analysis.result import Analysis
from fastpihm.analysis.tables import tables_of, verdict_words
from fastpihm.methods.crofton_scan import crofton_scan
from fastpihm.model.errors import InputError
from fastpihm.plots.style import literal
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
    plots.plot_frequencies(fit, axes=frequencies)
    plots.plot_fitted_survival(fit, level=level, axes=survival)
    plots.plot_ld50_profile(fit, level=level, axes=profile)
    try:
        plots.plot_crofton_scan(crofton_scan(fit.data), axes=scan)
    except InputError:
        scan.set_axis_off()
        scan.text(0.5, 0.5, "Too few classes for Crofton's scan", ha="center")
    if column:
        for axes in frequencies, survival:
            axes.set_xlabel(f"Load ({literal(column)})")
    figure.suptitle(literal(title))

    image = io.BytesIO()
    # Text is left as text, so the browser's fonts draw any script that matplotlib's lack.
    settings = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fastpihm"})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.* does not support .* natively")
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
