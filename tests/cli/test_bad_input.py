import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import SMALL


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("repz=3", "unknown key 'repz'; did you mean 'reps'?"),
        ("scenario.rh=0.5", "did you mean 'scenario.rho'?"),
        ("method.ew.step=5", "did you mean 'method.ew.steps'?"),
        ("method.eww.steps=5", "did you mean 'ew'?"),
        ("reading.noise_divsor=n", "did you mean 'reading.noise_divisor'?"),
        ("reading.construction=cupola", "reading.construction must be 'factor' or 'copula'"),
        ("study=tabel_1", "unknown study 'tabel_1'; did you mean 'table_1'?"),
        ("reading=publishd", "did you mean 'published'?"),
        ("methods=[ls,slim]", "unknown method 'slim'; did you mean 'silm'?"),
        ("methods=[nowhere.method]", "cannot import the method nowhere.method"),
        ("methods=[plugins.plian]", "did you mean 'plugins.plain'?"),
        ("methods=[]", "methods is empty"),
        ("methods=[dla] scenario.q=3", "dla applies only to q <= 1, not to q = 3"),
        ("methods=[sl]", "sl applies only to noise_variance"),
        ("scenario.rho=1", "rho must be at least 0 and below 1, not 1"),
        ("scenario.rho=-0.1", "rho must be at least 0"),
        ("scenario.rho=nan", "scenario.rho must be a finite number"),
        ("scenario.s=501", "s = 501 exceeds the number of columns, p = 500"),
        ("scenario.dist=normal", "scenario.dist must be 'z' or 'e' or 't'"),
        ("scenario.n=15", "u = 15 must be below n = 15"),
        ("method.ew.sizes=[5,100]", "u = 100 must be below n = 100"),
        ("reps=0", "reps must be at least 1"),
        ("reps=2.5", "reps must be a whole number, not 2.5"),
        ("reps=many", "reps must be a whole number, not 'many'"),
        ("reps=true", "reps must be a whole number"),
        ("jobs=0", "jobs must be 1 or more"),
        ("level=95", "level must be between 0 and 1"),
        ("scenario.rho=0,0.5", "add -m"),
        ("-m scenario.rho=0,2", "not 2"),
        ("methods=[ls", "cannot read the override"),
        ("reps", "expected KEY=VALUE"),
        ("reps=${nothing}", "nothing"),
        ("runner=dask", "runner.scheduler needs a value"),
        ("process=variance", "the study beta is about beta"),
        ("out=plugins.py/below", "cannot write to the folder plugins.py/below"),
        ("-m jobs=1,2", "jobs cannot be swept"),
        ("-m timeout=1,2", "timeout cannot be swept"),
        ("-m retry_failed=true,false", "retry_failed cannot be swept"),
        ("-m reps=1,2", "reps cannot be swept"),
        ("-m runner=local,slurm", "runner cannot be swept"),
        ("-m reading=glob(x*)", "matches nothing"),
        ("-m scenario.n=50,60 timeout=${scenario.n}", "timeout differs between the points"),
        ("-m scenario.n=50,60 seed=${scenario.n}", "could not tell them apart"),
        ("reading=glob(*)", "add -m"),
        ("runner.tasks=2", "runner.tasks needs a launcher"),
        ("hydra.run.dir=elsewhere", "cannot honour hydra.run.dir: out=DIR"),
        ("hydra.sweep.dir=elsewhere", "cannot honour hydra.sweep.dir"),
        ("hydra.job.chdir=true", "cannot honour hydra.job.chdir"),
        ("hydra.verbose=true", "cannot honour hydra.verbose"),
        ("+hydra.callbacks.mine._target_=a.B", "cannot honour hydra.callbacks"),
        ("hydra.nothing=1", "hydra.nothing"),
        ("recompute=[eww]", "did you mean 'ew'?"),
        ("keep=[eww]", "unknown method or process to keep 'eww'"),
        ("keep=[ew] recompute=[ew]", "keep and recompute both name ew"),
        ("study=custom", "process needs a value"),
        ("recheck=-1", "recheck must not be negative"),
        ("--config-name missing", "there is no config 'missing'"),
        ("--resolve", "need --cfg"),
        ("--cfg job seed=1,2", "give seed one value"),
        ("--fast", "unrecognized arguments"),
    ],
)
def test_a_run_is_refused_in_one_line_before_any_work(ewsim, words, message):
    refused = ewsim("run", "study=beta", *words.split(), code=2)
    assert message in refused.err
    assert refused.err.count("\n") == 1
    assert not Path("outputs").exists()


@pytest.mark.parametrize("command", ["tables", "status", "replay", "verify", "compact"])
def test_a_folder_without_records(ewsim, command):
    assert "holds no records" in ewsim(command, ".", code=2).err


def test_an_unknown_command(ewsim):
    assert "did you mean 'tables'?" in ewsim("table", code=2).err


def test_a_method_that_skips_some_scenarios_says_so(ewsim):
    ran = ewsim("run", *SMALL, "scenario.q=3", "methods=[ls,dla]", "reps=1")
    assert "dla applies only to q <= 1" in ran.err


def test_a_folder_may_have_any_name(ewsim):
    ewsim("run", *SMALL, "methods=[ls]", "reps=1", "out=my runs (1), é's=2")
    assert Path("my runs (1), é's=2/summary.csv").exists()


def test_help_imports_nothing_heavy():
    program = "import sys, ewsim.cli.main; print({'numpy', 'hydra', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
