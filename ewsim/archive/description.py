"""A draft of a study's description, under the headings of Morris, White & Crowther (2019)."""

import inspect
import itertools
import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ewsim.aggregate.cells import Cell, imitation_note
from ewsim.aggregate.grouping import grouped, labels_of
from ewsim.aggregate.metrics import METRICS
from ewsim.aggregate.naming import symbol
from ewsim.aggregate.summary import IN_PERFORMANCE, Measure
from ewsim.archive.software import PYTHON
from ewsim.methods import OF_THE_PAPER
from ewsim.plugins.plugin import Plugin
from ewsim.plugins.r_method import RMethod
from ewsim.report import glossary
from ewsim.report.study_result import StudyResult
from ewsim.report.tables import escape_markdown, typeset
from ewsim.scenarios import PAPER_PROCESSES
from ewsim.text import counted, format_value, listed
from ewsim.version import __version__

MOST_VALUES, MOST_FAILURES = 20, 10
AIM = "To be written by the authors: which question does this study answer?"
PAPER = 'Michael Law and Ya\'acov Ritov, "Inference Without Compatibility" (University of Michigan)'


class Section(NamedTuple):
    heading: str
    text: str
    items: Sequence[str] = ()


def sections(
    result: StudyResult,
    plugins: Mapping[str, Plugin],
    metrics: Sequence[str],
    measures: Mapping[str, Measure],
) -> list[Section]:
    """Describe the study from its plans and docstrings.

    `plugins` are by the id of a scenario or method, and `metrics` are those of the tables.
    """
    cells, borrowing = result.cells, result.results.borrowing_note
    scenarios = len({cell.scenario for cell in cells})
    return [
        Section("Aim", AIM),
        Section(
            "Processes and factors",
            f"The study has {counted(scenarios, 'scenario')}. {imitation_note(cells)}".strip(),
            list(_processes(cells, plugins)),
        ),
        Section("Targets", "The methods estimate these quantities.", list(_targets(cells))),
        Section(
            "Methods and settings",
            "Within a scenario, all methods see the same data sets. The confidence level is "
            f"{_values([cell.level for cell in cells])}.",
            list(_methods(cells, plugins)),
        ),
        Section(
            "Metrics",
            "Each is given with its Monte Carlo standard error, where it has one.",
            list(_metrics(cells, metrics, measures)),
        ),
        Section("Replications and seed", f"{_replications(cells)} {borrowing}".strip()),
        _failures(result),
        *_references(result),
    ]


def _references(result: StudyResult) -> Iterator[Section]:
    entries = result.results.entries
    processes = {each.scenario.process for each in entries} & {*PAPER_PROCESSES}
    names = {each.method.name for each in entries if each.method.path in OF_THE_PAPER}
    if used := sorted(processes) + sorted(names):
        yield Section(
            "Source",
            f"These follow the simulation study of {PAPER}, as ewsim reproduces it: "
            f"{', '.join(used)}. They are not the authors' code, and the reading "
            f"({_values([each.plan.config['reading'].get('name') for each in entries])}) decides "
            "which of their settings were inferred from the printed tables.",
        )


def _processes(cells: Sequence[Cell], plugins: Mapping[str, Plugin]) -> Iterator[str]:
    scenarios = list({c.scenario: c.entry.scenario for c in cells}.values())
    for process in dict.fromkeys(each.process for each in scenarios):
        own = [each for each in scenarios if each.process == process]
        names = dict.fromkeys(name for each in own for name in each.factors)
        values = {name: [(s.held_fixed | s.factors).get(name) for s in own] for name in names}
        sentences = [f"{process}:", _summary(plugins[own[0].id])]
        if values:
            combinations = {json.dumps(each.factors, sort_keys=True) for each in own}
            is_full = len(combinations) == np.prod([len(set(map(str, v))) for v in values.values()])
            sentences.append(f"Its factors are {_assignments(values)}.")
            if len(combinations) > 1:
                sentences.append(f"{'All' if is_full else 'Not all'} combinations were run.")
        if own[0].switches:
            switches = {name: [each.switches.get(name) for each in own] for name in own[0].switches}
            sentences.append(f"Its switches are {_assignments(switches)}.")
        yield " ".join(filter(None, sentences))


def _targets(cells: Sequence[Cell]) -> Iterator[str]:
    for target, own in grouped(cells, lambda cell: cell.target).items():
        truths = np.unique(np.concatenate([cell.truth for cell in own]))
        text = f"{symbol(target)}: {glossary.TERMS[symbol(target)]}."
        if 0 < len(truths) <= MOST_VALUES:
            text += f" Its true value is {_values([f'{each:.6g}' for each in truths])}."
        elif len(truths):
            text += f" Its true value varies from {truths[0]:.3g} to {truths[-1]:.3g}."
        yield text


def _methods(cells: Sequence[Cell], plugins: Mapping[str, Plugin]) -> Iterator[str]:
    ordered = sorted(cells, key=lambda cell: cell.place)
    for name, own in grouped(ordered, lambda cell: cell.method).items():
        methods, labels = [cell.entry.method for cell in own], labels_of(own)
        keys = dict.fromkeys(key for method in methods for key in method.settings)
        settings = {key: [m.as_written[key] for m in methods if key in m.settings] for key in keys}
        sentences = [
            f"{name}:" if labels == [name] else f"{name}, shown as {listed(labels)}:",
            _summary(plugins[methods[0].id]),
        ]
        if methods[0].oracle:
            sentences.append("It is told the truth.")
        if settings:
            sentences.append(f"Its settings are {_assignments(settings)}.")
        yield " ".join(sentences)


def _metrics(
    cells: Sequence[Cell], chosen: Sequence[str], measures: Mapping[str, Measure]
) -> Iterator[str]:
    for name in dict.fromkeys(["coverage", "length", *chosen, *IN_PERFORMANCE, *measures]):
        if name in measures:
            yield f"{name}: {_first_paragraph(measures[name]) or _UNDESCRIBED}"
        elif any(cell.has(name) for cell in cells):
            yield f"{name}: {METRICS[name].definition}."


def _replications(cells: Sequence[Cell]) -> str:
    counts = sorted({cell.reps + cell.failed for cell in cells})
    span = (
        f"{counts[0]:,} to {counts[-1]:,} replications"
        if counts[1:]
        else counted(counts[0], "replication")
    )
    level = min(cell.level for cell in cells)
    scenarios = [cell.entry.scenario for cell in cells]
    paired = " or ".join(dict.fromkeys(name for each in scenarios for name in each.paired))
    sharing = f" Scenarios that differ only in {paired} share them." if paired else ""
    return (
        f"Each scenario has {span}. So the Monte Carlo standard error of a coverage of {level:g} "
        f"is at most {np.sqrt(level * (1 - level) / counts[0]):.2g}. The seed is "
        f"{_values([each.seed for each in scenarios])}. Each data set has random numbers of its "
        f"own, from a hash of the seed, the process, its factors and the replication.{sharing}"
    )


def _failures(result: StudyResult) -> Section:
    calls, causes = result.results.calls, result.failures
    if causes.empty:
        return Section("Failures", f"None of the {len(calls):,} calls failed.")
    text = (
        f"Of the {len(calls):,} calls, {calls['error'].notna().sum():,} failed. A failure is left "
        "out of the averages, and counts as a miss in the ranking. Its data were not drawn again. "
        "These are the commonest causes."
    )
    rows = causes.head(MOST_FAILURES).to_numpy()
    return Section(
        "Failures", text, [f"{name}, {counted(n, 'time')}: {why}" for name, why, n in rows]
    )


_UNDESCRIBED = "To be described by the authors."


def _summary(plugin: Plugin) -> str:
    """Return the first paragraph of its docstring, or the comment that an R file begins with."""
    if not isinstance(plugin.factory, RMethod):
        return _first_paragraph(plugin.factory) or _UNDESCRIBED
    lines = plugin.provenance.files[0].read_text(errors="replace").strip().splitlines()
    comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
    return " ".join(line.lstrip("#' ") for line in comment).strip() or _UNDESCRIBED


def _first_paragraph(function: Any) -> str:
    text = inspect.cleandoc(getattr(function, "func", function).__doc__ or "")
    if text.startswith(f"{getattr(function, '__name__', type(function).__name__)}("):
        return ""  # what a dataclass without a docstring gets
    first, *others = text.split("\n\n")
    return " ".join(" ".join([first, *(others[:1] if first.endswith(":") else [])]).split())


def _values(values: Sequence[Any]) -> str:
    texts = (format_value(each) if not isinstance(each, list) else str(each) for each in values)
    *others, last = dict.fromkeys(text or "none" for text in texts)
    if len(others) >= MOST_VALUES:
        return f"one of {len(others) + 1:,} values from {others[0]} to {last}"
    return f"{', '.join(others)} or {last}" if others else last


def _assignments(values: Mapping[str, Sequence[Any]]) -> str:
    return "; ".join(f"{name} = {_values(own)}" for name, own in values.items())


def as_latex(described: Sequence[Section]) -> str:
    """Return a document that compiles by itself, whose body can be pasted into a paper."""
    lines = [r"\documentclass[11pt]{article}", r"\begin{document}", r"\sloppy"]
    lines.append(r"\section*{Simulation study}")
    for heading, text, items in described:
        lines += ["", rf"\paragraph{{{heading}.}} {typeset(text)}"]
        if items:
            entries = (rf"\item {typeset(item)}" for item in items)
            lines += [r"\begin{itemize}", *entries, r"\end{itemize}"]
    return "\n".join([*lines, r"\end{document}", ""])


def as_readme(
    described: Sequence[Section],
    working_folder: str,
    commands: Mapping[tuple[str, ...], str],
    left_out: Sequence[str],
    needs: Sequence[str],
) -> str:
    """Return the description, followed by how to check the study and run it anew.

    `commands` gives the version of ewsim that ran each. `needs` holds what a reader must have
    besides Python.
    """
    blocks = [
        "# Simulation study",
        "The headings are those of Morris, White & Crowther (2019). `study.tex` has it as LaTeX.",
    ]
    for heading, text, items in described:
        blocks += [f"## {heading}", escape_markdown(text), _bullets(items)]
    blocks += [
        "## Running it again",
        "`results/report.html` shows the results, and `results/records/` holds every replication. "
        f"You need Python {PYTHON} with `venv`, or name another as in `PYTHON=python3 sh run.sh`.",
        *(f"You also need {escape_markdown(each)}." for each in needs),
        "    sh run.sh                         # computes everything anew, in rerun/\n"
        "    .venv/bin/ewsim verify results    # computes a sample, and checks the tables",
        "`run.sh` first installs `ewsim-source/` and the versions in `requirements.txt`, which it "
        "asks your package index for. It is not known that the authors had them from one.",
    ]
    if commands:
        blocks.append(
            f"The runs had these arguments, in the folder {escape_markdown(working_folder)}:"
        )
        lines = (" ".join(shlex.join(["ewsim", "run", *words]).splitlines()) for words in commands)
        blocks.append("\n".join(f"    {line}" for line in lines))
        if others := sorted({*commands.values()} - {__version__}):
            blocks.append(
                f"Some were typed for ewsim {listed(others)}, whose defaults differ from those of "
                f"{__version__}. Its changelog gives the keys to add, and `run.sh` needs none."
            )
    if left_out:
        blocks += ["The study reads these files, which are not included:", _bullets(left_out)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _bullets(items: Sequence[str]) -> str:
    return "\n".join(f"- {escape_markdown(item)}" for item in items)
