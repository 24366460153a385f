"""`reuse` is only a cache: a run gives the summaries that it gives without it."""

import shutil
import sys
import zipfile
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import ewsim as api
from ewsim import InputError
from ewsim.config.hydra_session import RunRequest
from ewsim.records import store
from ewsim.runner.missing import Retry, Workload
from ewsim.runner.reuse import _candidates
from ewsim.runner.run import Run
from tests.helpers import ROOT, SMALL

STUDY = [*SMALL, "scenario.rho=[0,0.5]", "methods=[ls,dml,plugins.plain,plugins.faulty]", "reps=6"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    place = tmp_path_factory.mktemp("reuse")
    shutil.copy(ROOT / "tests/user_plugins.py", place / "plugins.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(place)
        patch.syspath_prepend(place)
        api.run(*STUDY, out="source")
        del sys.modules["plugins"]
    return place


@pytest.fixture
def source(stored, ewsim, folder):
    return shutil.copytree(stored / "source", folder / "source")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def borrowed_in_an_equal_run(*words, multirun=False):
    """Run with and without `reuse`, and return how many calls of each method were taken."""
    before = contents("source")
    cached, fresh = (api.run(*words, *more, multirun=multirun) for more in (["reuse=source"], []))
    for name in ("summary", "performance", "tuning", "failures"):
        assert_frame_equal(getattr(cached, name), getattr(fresh, name))
    assert_frame_equal(*(each.ranking.drop(columns="seconds") for each in (cached, fresh)))
    assert len(cached.records) == len(fresh.records)
    assert contents("source") == before
    return dict(cached.results.borrowed.get("source", {}))


@pytest.mark.parametrize(
    ("change", "taken"),
    [
        (["reps=4"], {"ls": 8, "dml": 8, "plain": 8}),
        (["reps=9"], {"ls": 12, "dml": 12, "plain": 12}),
        (["method.plain.width=2", "reading.dml_variance=flipped"], {"ls": 12}),
        (["scenario.rho=[0.5,0.9]"], {"ls": 6, "dml": 6, "plain": 6}),
    ],
)
def test_other_replications_settings_and_scenarios(source, change, taken):
    found = borrowed_in_an_equal_run(*STUDY, *change)
    assert 0 < found.pop("faulty") < taken["ls"]  # its failed calls are made anew
    assert found == taken


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("seed=2", "it has another seed or level"),
        ("level=0.9", "it has another seed or level"),
        ("scenario.n=41", "it has none of these scenarios"),
        ("methods=[ols]", "it has no answers of ols"),
        ("reading.noise_law=gaussian", "its records of them are stale, or have other settings"),
    ],
)
def test_a_run_that_takes_nothing_says_why(source, capsys, change, reason):
    assert borrowed_in_an_equal_run(*STUDY, "reps=2", change) == {}
    assert f"source supplies no calls: {reason}" in capsys.readouterr().err


def test_a_subfolder_with_the_readings_name_supplies_that_reading(source):
    study = [*SMALL, "methods=[ls]", "reps=3"]
    api.run(*study, "reading=stated", out=source / "stated")
    assert api.run(*study, "reading=stated", reuse=source).results.borrowed == {
        "source/stated": {"ls": 3}
    }
    swept = api.run(*study, "reading=stated,corrected", reuse=source, multirun=True)
    assert swept.results.borrowed == {"source/stated": {"ls": 3}, "source": {"ls": 3}}
    fresh = api.run(*study, "reading=stated,corrected", multirun=True)
    assert_frame_equal(swept.summary, fresh.summary)


def test_a_sweep(source):
    sweep = ["methods=[ls,plugins.plain]", "seed=1,1903", "method.plain.width=1.0,2.0"]
    assert borrowed_in_an_equal_run(*STUDY, *sweep, multirun=True) == {"ls": 12, "plain": 12}


def test_an_edited_method_is_computed_anew_unless_it_is_kept(source, capsys):
    code = Path("plugins.py")
    code.write_text(code.read_text().replace("scale=0.01", "scale=0.02"))
    study = [*STUDY, "methods=[ls,plugins.plain]"]
    assert borrowed_in_an_equal_run(*study) == {"ls": 12}
    assert "Its records there are not taken" in capsys.readouterr().err
    assert api.dry_run(*study, "reuse=source", "keep=[plain]").attrs["reused"] == 24
    assert api.dry_run(*study, "reuse=source", "recompute=[ls]").attrs["reused"] == 0
    api.run(*study, "keep=[plain]", "recheck=0", out="source")
    assert borrowed_in_an_equal_run(*study, "recheck=0") == {"ls": 12}


@pytest.mark.parametrize("end", ["2", "no number"])
def test_the_spot_check_keeps_out_records_that_todays_code_would_not_give(ewsim, end):
    Path("mine.py").write_text(
        "from pathlib import Path\nfrom ewsim import Region\n"
        "def read(data, rng): return Region(0, -1, float(Path('end').read_text()))\n"
    )
    study = [*SMALL, "methods=[ls,mine.read]", "reps=3"]
    Path("end").write_text("1")
    api.run(*study, out="source")
    Path("end").write_text(end)
    assert borrowed_in_an_equal_run(*study) == {"ls": 3}


def test_calls_over_the_time_limit_are_not_taken(source):
    seconds = store.read(source).calls.query("method == 'dml'")["seconds"].sort_values()
    limit = seconds.iloc[5:7].mean()
    planned = Run(RunRequest([*STUDY, "methods=[dml]", "reuse=source"]), {}, saves=False)
    missing = Workload(planned.grids, Retry(False, frozenset(), limit)).missing({})
    assert len(_candidates(store.read(source), missing, limit)[0].calls) == 6


@pytest.mark.parametrize("version", range(1, store.FORMAT + 1))
def test_a_folder_of_each_format(ewsim, version):
    shutil.copytree(ROOT / f"tests/stored/format_{version}/records", "source/records")
    plan = store.read(Path("source")).plans[-1]
    reading = plan.config["reading"]
    switches = [f"reading.{key}={value}" for key, value in reading.items()]
    taken = borrowed_in_an_equal_run(*SMALL, *switches, "methods=[ls]", "reps=8")
    assert taken == {"ls": plan.reps}


def test_the_new_folder_stands_alone_and_says_what_it_borrowed(source, ewsim):
    run = ["run", *SMALL, "methods=[ls]", "competitors=[ols]", "reps=4", "reuse=source", "out=new"]
    forecast = ewsim(*run, "--dry-run")
    assert "source supplies 4 of the 8 missing calls" in forecast.err
    assert "4 calls would take" in forecast.out
    assert not Path("new").exists()
    assert "source supplies 4 of the 8 missing calls" in ewsim(*run).err
    assert "Nothing to compute" in ewsim(*run).out
    shutil.rmtree("source")
    assert len(store.read(Path("new")).calls) == 8
    ewsim("verify", "new")
    assert "4 calls, of ls, were not computed anew" in Path("new/report.html").read_text()
    ewsim("rerun", "new", "again")
    assert "not computed anew" not in Path("again/report.html").read_text()


@pytest.mark.slow
def test_the_archive_says_what_was_borrowed_and_cites_the_paper(ewsim):
    run = ["run", "study=table_1", "methods=[ls,ew]", "competitors=[plugins.plain]", "reps=2"]
    ewsim(*run, f"reuse={ROOT / 'results'}", "out=new")
    ewsim("archive", "new", "new.zip")
    with zipfile.ZipFile("new.zip") as archive:
        readme = " ".join(archive.read("README.md").decode().split())
    assert "32 calls, of ew, ls, were not computed anew but taken from the folder" in readme
    assert "Inference Without Compatibility" in readme
    assert "8 scenarios" in readme


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reuse": "nowhere"}, "there is no folder nowhere"),
        ({"reuse": "."}, "holds no records"),
        ({"reuse": "source", "out": "./source"}, "never writes to source"),
        ({"reuse": "source", "out": "source/mine"}, "never writes to source"),
    ],
)
def test_bad_input(source, keys, message):
    with pytest.raises(InputError, match=message):
        api.run(*STUDY, **keys)


def test_other_variables_make_the_users_records_stale(ewsim):
    Path("mine.py").write_text(
        "import os, ewsim\n"
        "def read(data, rng): return ewsim.Region(0, -1, int(os.environ['END']))\n"
    )
    study = [*SMALL, "methods=[ls,mine.read]", "reps=3", "recheck=0"]
    first, second = (f"+hydra.job.env_set.END={end}" for end in (1, 2))
    api.run(*study, first, out="source")
    assert borrowed_in_an_equal_run(*study, first) == {"ls": 3, "read": 3}
    assert borrowed_in_an_equal_run(*study, second) == {"ls": 3}
    assert api.dry_run(*study, second, "out=source", "keep=[read]").empty
    other = api.dry_run(*study, first, "+hydra.job.env_set.UNREAD=1", "out=source")
    assert list(other["method"]) == ["read"]
    assert "other values in hydra.job.env_set" in ewsim("run", *study, second, "out=source").err
    assert set(api.load_records("source").query("method == 'read'")["upper"]) == {2}
    assert not api.load("source").doubts
    other = api.run(*study, first, "methods=[plugins.plain]", "out=source")
    assert set(other.summary["method"]) == {"LS", "plain"}
    again = api.run(*study, first, "out=source")
    assert not again.has_computed
    assert set(again.records.query("method == 'read'")["upper"]) == {1}
