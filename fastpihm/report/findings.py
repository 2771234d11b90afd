"""Every group of a reading, analysed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fastpihm.analysis.many import Outcome, adjustment_notes, analyze_each
from fastpihm.analysis.plan import Plan
from fastpihm.analysis.result import Analysis
from fastpihm.analysis.tables import Table, verdict_words
from fastpihm.analysis.wording import figure, percent
from fastpihm.model.errors import InputError
from fastpihm.readers.loads import Group, about
from fastpihm.readers.reading import Reading
from fastpihm.version import __version__


@dataclass(frozen=True)
class Finding:
    """One group, and the outcome of its analysis."""

    group: Group
    outcome: Outcome

    @property
    def analysis(self) -> Analysis | None:
        """The analysis, if the group could be fitted."""
        return self.outcome.analysis

    @property
    def notes(self) -> tuple[str, ...]:
        """What to distrust in the group's counts, and in their analysis."""
        return (*self.group.notes, *(self.analysis.notes if self.analysis else ()))

    @property
    def adjustment(self) -> str:
        """What the other tests mean for this one, as a sentence."""
        pvalue = f"Adjusted for the number of tests, p = {figure(self.outcome.pvalue_adjusted, 3)}"
        if self.outcome.is_overturned:
            return f"{pvalue}: this verdict does not survive the adjustment, and may be chance."
        return f"{pvalue}{', which is still significant' * self.outcome.survives_adjustment}."

    def to_dict(self) -> dict[str, Any]:
        """Its figures as plain values."""
        unfitted = {"verdict": None, "description": {"hosts": _hosts(self.group)}}
        return (self.analysis.to_dict() if self.analysis else unfitted) | {
            "pvalue_adjusted": self.outcome.pvalue_adjusted,
            "survives_adjustment": self.outcome.survives_adjustment,
            "missing": self.group.missing,
            "problem": self.outcome.problem,
            "notes": self.notes,
        }


@dataclass(frozen=True)
class Findings:
    """A finding for each group, and what it takes to get them again."""

    reading: Reading
    groups: tuple[Finding, ...]
    command: str
    seed: int
    replicates: int
    """As many as were asked for."""

    @property
    def adjustment(self) -> tuple[str, ...]:
        """Which verdicts survive the adjustment, if there were several tests."""
        labels = [finding.group.label for finding in self.groups]
        return adjustment_notes(labels, [each.outcome for each in self.groups], self.replicates)

    @property
    def notes(self) -> tuple[str, ...]:
        """What concerns the whole file."""
        return (*self.reading.notes, *self.adjustment)

    def warnings(self) -> Iterator[str]:
        """Every note and problem, each under its group's label."""
        yield from self.notes
        for finding in self.groups:
            problems = [f"Not fitted. {problem}"] if (problem := finding.outcome.problem) else []
            yield from (about(finding.group, note) for note in (*problems, *finding.notes))

    def overview(self) -> Table:
        """A row for each group. The LD50 is shown only where mortality was."""
        header = [
            "hosts",
            "missing",
            "prevalence",
            "mean",
            "k",
            "bootstrap p",
            "adjusted p",
            "LD50",
        ]
        rows = list(map(_overview_row, self.groups))
        return Table([self.reading.heading, *header, "verdict"], rows)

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
        if not reading.heading:
            return heading | self.groups[0].to_dict() | {"notes": list(self.warnings())}
        groups = [
            {
                "group": dict(zip(reading.by, finding.group.key, strict=True)),
                "column": finding.group.column or reading.column,
                **finding.to_dict(),
            }
            for finding in self.groups
        ]
        return heading | {"notes": self.notes, "groups": groups}


def analyze_groups(
    reading: Reading,
    options: Mapping[str, Any],
    replicates: int,
    seed: int,
    n_jobs: int,
    done: Callable[[int], object],
) -> tuple[Finding, ...]:
    """A finding for each group. If the file is one sample, failing to fit it is an error."""
    plan = Plan(**options, replicates=replicates)
    samples = [(plan, group.counts) for group in reading.groups if group.counts]
    outcomes = iter(analyze_each(samples, seed, n_jobs, done))
    findings = tuple(
        Finding(group, next(outcomes) if group.counts else Outcome(None, group.problem))
        for group in reading.groups
    )
    if not reading.heading and (problem := findings[0].outcome.problem):
        raise InputError(problem)
    return findings


def _hosts(group: Group) -> int:
    return group.counts.n if group.counts else 0


def _overview_row(finding: Finding) -> list[str]:
    group, analysis = finding.group, finding.analysis
    start = [group.label, f"{_hosts(group):,}", f"{group.missing:,}"]
    if analysis is None:
        return [*start, *"------", "not fitted"]
    sample, outcome = analysis.description, finding.outcome
    figures = sample.mean_abundance, sample.k, analysis.pvalue, outcome.pvalue_adjusted
    return [
        *start,
        percent(sample.prevalence),
        *(figure(value, 3) for value in figures),
        figure(analysis.fit.ld50, 3) if analysis.verdict == "mortality" else "-",
        verdict_words(analysis) + " (not after adjustment)" * outcome.is_overturned,
    ]
