"""Which reading a run takes if it names none: `published` to reproduce, or else `corrected`."""

from collections.abc import Sequence
from typing import Any

from omegaconf import DictConfig, ListConfig

from ewsim.config.design import Design
from ewsim.config.schema import PAPER_GRID, PAPER_LEVEL, PAPER_TABLES
from ewsim.methods import OF_THE_PAPER
from ewsim.scenarios import PAPER_PROCESSES, held_fixed

PUBLISHED, CORRECTED, STATED = BUILT_IN = ("published", "corrected", "stated")
_PAPER_STUDIES = ["paper", *(f"table_{number.lower()}" for number in PAPER_TABLES)]
_MEANINGS = {
    PUBLISHED: "which imitates the printed tables, even where their data are not as labelled",
    CORRECTED: "which is the study as the paper describes it, with sound rivals",
    STATED: "which takes the paper's text at its word",
}


def names_a_reading(config: DictConfig) -> bool:
    """Whether the user has chosen one. If not, the config holds `corrected`."""
    return bool(config.hydra.runtime.choices.get("reading") != "auto")


def needs_published(config: DictConfig, design: Design) -> bool:
    """Whether it names no reading, and is a study of the paper's with nothing added."""
    if names_a_reading(config) or config.hydra.runtime.choices.get("study") not in _PAPER_STUDIES:
        return False
    names = [*_as_list(config.get("methods")), *_as_list(config.get("competitors", []))]
    scenarios = design.combinations(dict.fromkeys(design.names))
    return (
        config.get("level") == PAPER_LEVEL
        and all(each in PAPER_PROCESSES for each in _as_list(config.get("process")))
        and all(_is_the_papers(design.resolved(each, {})) for each in scenarios)
        and all(str(name) in OF_THE_PAPER for name in names)
    )


def _is_the_papers(factors: dict[str, Any]) -> bool:
    fixed = held_fixed({"q": 1} | factors)
    return all(v in PAPER_GRID.get(name, (None, fixed.get(name))) for name, v in factors.items())


def _as_list(value: object) -> list[object]:
    return list(value) if isinstance(value, ListConfig | list) else [value]


def described(name: str, changes: Sequence[str]) -> str:
    """Return a sentence that says which reading a run has taken, and what it changes there."""
    if changes:
        return f"the reading is {name}, but with {' '.join(changes)}"
    return ", ".join(filter(None, [f"the reading is {name}", _MEANINGS.get(name)]))
