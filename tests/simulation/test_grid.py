import csv
from dataclasses import replace

import numpy as np
import pytest

from ewsim.aggregate import paper
from ewsim.config.hydra_session import RunRequest
from ewsim.config.schema import PAPER_TABLES
from ewsim.config.sweep import compose_points
from ewsim.cores import worker_count
from ewsim.plugins.plugin import Plugin
from ewsim.simulation import seeds
from ewsim.simulation.grid import Planner
from ewsim.simulation.plan import Call, digest
from ewsim.text import format_value
from tests.helpers import ROOT

FACTORS = ["dist", "q", "beta", "snr_x", "rho", "s"]


def plan(*overrides, **options):
    return Planner().grids(compose_points(RunRequest(overrides, **options)))[0]


def places(planned):
    return {
        (
            paper.table_of(scenario, target),
            target,
            *(format_value(({"q": 0} | scenario.factors).get(name)) for name in FACTORS),
        )
        for scenario in planned.scenarios
        for target in set(scenario.targets) & set(planned.targets)
    }


@pytest.mark.parametrize("table", [*PAPER_TABLES, None])
def test_each_study_is_exactly_its_printed_table(table):
    rows = csv.DictReader((ROOT / "ewsim/aggregate/published.csv").read_text().splitlines())
    printed = {tuple(row[key] for key in ["table", "target", *FACTORS]) for row in rows}
    planned = plan(f"study=table_{table.lower()}" if table else "study=paper")
    assert places(planned) == {place for place in printed if table in (None, place[0])}


def test_the_default_is_the_papers_effort():
    planned = plan()
    ew = next(method.settings for method in planned.methods if method.name == "ew")
    assert (len(planned.scenarios), planned.reps, ew["burn_in"], ew["steps"]) == (
        108,
        500,
        3000,
        7000,
    )


def test_a_scenario_is_identified_by_its_values_alone():
    corner = ["study=beta", "scenario.rho=0.8", "scenario.snr_x=1000.0"]
    alone = plan(*corner, "reading=published").scenarios[0]
    assert alone.id in [scenario.id for scenario in plan("study=table_1").scenarios]
    other_seed = plan("study=beta", "scenario.rho=0.8", "scenario.snr_x=1000", "seed=1")
    assert other_seed.scenarios[0].stream != alone.stream


def test_only_beta_is_left_out_of_the_seeds():
    assert len({scenario.stream for scenario in plan().scenarios}) == 48 + 12


def test_the_stated_reading_is_each_class_at_its_defaults():
    stated = plan("reading=stated")
    for method in stated.methods:
        shortcut = {"full_paths": 3} if method.name in ("dla", "silm") else {}
        assert method.settings == Plugin("method", method.path).defaults | shortcut
    for scenario in stated.scenarios:
        defaults = Plugin("process", scenario.process).with_defaults({}, "")
        assert scenario.switches.items() <= defaults.items()


def test_a_study_of_ones_own(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/mine.yaml").write_text(
        "# @package _global_\nstudy: {name: mine}\nprocess: variance\nscenario: {s: [2, 4]}\n"
    )
    assert [each.factors["s"] for each in plan("study=mine", config_dir=tmp_path).scenarios] == [
        2,
        4,
    ]


def test_all_cores_means_those_of_the_slurm_allocation(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert (worker_count("all"), worker_count(5)) == (3, 5)


def test_a_streams_seed_is_the_hash_of_its_key():
    """As the first release defined it. Stored records depend on it."""
    planned = plan("study=beta", "methods=[ls]")
    call = Call(planned.scenarios[0], replace(planned.methods[0], name='é"'), 7)
    parts = [call.scenario.stream, 7]
    for key, own in [
        (seeds.data_key(call.scenario, 7), ["data"]),
        (seeds.method_key(call), ["method", 'é"']),
    ]:
        expected = np.random.default_rng(int(digest(*parts, *own), 16))
        stream = seeds.stream(key)
        assert stream.global_seed == expected.bit_generator.state["state"]["state"] % 2**32
        assert stream.rng.spawn(1)[0].random() == expected.spawn(1)[0].random()
        assert stream.rng.random() == expected.random()
