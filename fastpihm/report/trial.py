"""A survival trial as one self-contained HTML page."""

import base64
import io
from collections.abc import Sequence

import jinja2
import matplotlib
from matplotlib.figure import Figure

from fastpihm.analysis.trial import TrialAnalysis
from fastpihm.plots.trial import plot_trial
from fastpihm.version import __version__

_PAGE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Survival trial: {{ source }}</title>
<style>
  body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
         max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
  h1 { font-size: 1.6rem; margin-bottom: 0; }
  .verdict { border-left: 6px solid #0072b2; background: #f5f5f5; padding: 0.1rem 1rem; }
  .verdict.mortality { border-color: #d55e00; }
  .scroll { overflow-x: auto; }
  table { border-collapse: collapse; margin: 0.8rem 0; width: 100%; }
  th, td { border-bottom: 1px solid #ddd; padding: 0.2rem 0.6rem; text-align: right; }
  th:first-child { text-align: left; }
  thead th { border-bottom: 2px solid #555; }
  tbody th { font-weight: normal; }
  figure { margin: 1.5rem 0; }
  img { width: 100%; }
  figcaption, footer, .source { color: #555; font-size: 0.9rem; }
</style>
</head>
<body>
<h1>Survival trial</h1>
<p class="source">{{ source }}</p>
<div class="verdict {{ analysis.verdict }}">
  <p><strong>Verdict: {{ analysis.verdict | replace("_", " ") }}</strong></p>
  <p>{{ analysis.explanation }}</p>
</div>
<figure>
  <img src="{{ picture }}" alt="The share of hosts alive at each dose, and the fitted curve">
  <figcaption>
    The share alive at each dose, with its exact interval. The band shows the uncertainty of the
    curve at the fitted background survival.
  </figcaption>
</figure>
{% for table in analysis.tables() %}
<div class="scroll"><table>
  <thead><tr>{% for cell in table.header %}<th scope="col">{{ cell }}</th>{% endfor %}</tr></thead>
  <tbody>
  {% for row in table.rows %}
  <tr><th scope="row">{{ row[0] }}</th>{% for cell in row[1:] %}<td>{{ cell }}</td>{% endfor %}</tr>
  {% endfor %}
  </tbody>
</table></div>
{% endfor %}
{% if notes %}
<h3>Caveats</h3>
<ul>{% for note in notes %}<li>{{ note }}</li>{% endfor %}</ul>
{% endif %}
<footer>
  <p>Made by fastpihm {{ version }} with seed {{ analysis.seed }}:<br><code>{{ command }}</code></p>
</footer>
</body>
</html>
"""


def trial_html(analysis: TrialAnalysis, source: str, command: str, notes: Sequence[str]) -> str:
    """The page. The template escapes every value, so users' names stay text."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return environment.from_string(_PAGE).render(
        analysis=analysis,
        source=source,
        command=command,
        notes=notes,
        version=__version__,
        picture=_picture(analysis),
    )


def _picture(analysis: TrialAnalysis) -> str:
    figure, image = Figure(figsize=(8.0, 4.2), layout="constrained"), io.BytesIO()
    plot_trial(analysis.field or analysis.fit, level=1 - analysis.alpha, axes=figure.subplots())
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fastpihm"}):
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
