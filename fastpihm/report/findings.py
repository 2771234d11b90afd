"""Every group of a reading, analysed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fastpihm.analysis.analyze import analyze, check_options
from fastpihm.analysis.result import Analysis
from fastpihm.analysis.tables import Table, verdict_words
from fastpihm.analysis.wording import figure, percent
from fastpihm.model.errors import InputError
from fastpihm.readers.reading import Group, Reading, about
from fastpihm.version import __version__


@dataclass(frozen=True)
class Finding:
    """One group's analysis, or the problem that prevented it."""

    group: Group
    analysis: Analysis | None
    problem: str | None

    @property
    def notes(self) -> tuple[str, ...]:
        """What to distrust in the group's counts, and in their analysis."""
        return (*self.group.notes, *(self.analysis.notes if self.analysis else ()))

    def to_dict(self) -> dict[str, Any]:
        """Its figures as plain values."""
        unfitted = {"verdict": None, "description": {"hosts": _hosts(self.group)}}
        figures = self.analysis.to_dict() if self.analysis else unfitted
        extras = {"missing": self.group.missing, "problem": self.problem, "notes": self.notes}
        return figures | extras


@dataclass(frozen=True)
class Findings:
    """A finding for each group, and what it takes to get them again."""

    reading: Reading
    groups: tuple[Finding, ...]
    command: str
    seed: int

    @property
    def notes(self) -> tuple[str, ...]:
        """What concerns the whole file."""
        tested = sum(finding.analysis is not None for finding in self.groups)
        many = f"{tested} groups were tested, and the p-values are not corrected for that."
        return (*self.reading.notes, *([many] if tested > 1 else []))

    def warnings(self) -> Iterator[str]:
        """Every note and problem, each under its group's label."""
        yield from self.notes
        for finding in self.groups:
            problems = [f"Not fitted. {finding.problem}"] if finding.problem else []
            yield from (about(finding.group, note) for note in (*problems, *finding.notes))

    def overview(self) -> Table:
        """A row for each group. The LD50 is shown only where mortality was."""
        header = ["hosts", "missing", "prevalence", "mean", "k", "bootstrap p", "LD50", "verdict"]
        return Table([", ".join(self.reading.by), *header], list(map(_overview_row, self.groups)))

    def to_dict(self) -> dict[str, Any]:
        """Every figure: at the top level for one sample, or under "groups"."""
        reading = self.reading
        heading = {
            "source": reading.source,
            "column": reading.column,
            "command": self.command,
            "version": __version__,
            "seed": self.seed,
        }
        if not reading.by:
            return heading | self.groups[0].to_dict() | {"notes": list(self.warnings())}
        groups = [
            {"group": dict(zip(reading.by, finding.group.key, strict=True))} | finding.to_dict()
            for finding in self.groups
        ]
        return heading | {"notes": self.notes, "groups": groups}


def analyze_groups(
    reading: Reading, options: Mapping[str, Any], seed: int, n_jobs: int
) -> Iterator[Finding]:
    """Each group in turn. One that cannot be fitted does not stop the rest."""
    check_options(**options)
    for group in reading.groups:
        if group.counts is None:
            yield Finding(group, None, group.problem)
            continue
        try:
            yield Finding(group, analyze(group.counts, **options, seed=seed, n_jobs=n_jobs), None)
        except InputError as error:
            if not reading.by:
                raise
            yield Finding(group, None, str(error))


def _hosts(group: Group) -> int:
    return group.counts.n if group.counts else 0


def _overview_row(finding: Finding) -> list[str]:
    group, analysis = finding.group, finding.analysis
    start = [group.label, f"{_hosts(group):,}", f"{group.missing:,}"]
    if analysis is None:
        return [*start, *"-----", "not fitted"]
    sample = analysis.description
    return [
        *start,
        percent(sample.prevalence),
        *(figure(value, 3) for value in (sample.mean_abundance, sample.k, analysis.pvalue)),
        figure(analysis.fit.ld50, 3) if analysis.verdict == "mortality" else "-",
        verdict_words(analysis),
    ]
