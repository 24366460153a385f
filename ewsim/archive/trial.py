"""Trying a study out, and noting which files and packages it uses.

The probe runs once where the study was made, to learn what to pack, and once on the unpacked
archive, as far from there as this machine allows.
"""

import os
import pickle
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ewsim import kernels, methods
from ewsim.aggregate.table_options import TableOptions
from ewsim.archive.software import Packages
from ewsim.errors import InputError, describe_ending, with_stderr
from ewsim.plugins import provenance
from ewsim.plugins.r_method import RMethod
from ewsim.plugins.r_session import USAGE_VARIABLE
from ewsim.records import saved_code, verify
from ewsim.records.current import CurrentRecords, read_current
from ewsim.records.store import CALL, PAIR
from ewsim.report.checking import check_folder
from ewsim.report.study_result import StudyResult
from ewsim.simulation.replication import Replicator
from ewsim.text import listed

SECONDS = 120  # for the calls, by their stored times
CALL_SECONDS = 0.005  # that a call costs beyond its stored time
FEWEST_CALLS = 5  # of each method
_SYSTEM = "/dev/ /etc/ /lib/ /proc/ /sys/ /usr/lib/ /usr/local/lib/ /usr/share/ /var/cache/".split()
# The variables that describe the machine, and not the author's habits.
_OF_THE_MACHINE = re.compile(r"PATH|LANG|LC_\w+|LD_LIBRARY_PATH|OPENBLAS_(CORETYPE|L2_SIZE)")


@dataclass
class Usage:
    """What a probe has tried, and what that has used."""

    failure: str = ""
    calls: int = 0
    pairs: int = 0  # of a scenario and a method, that call for a trial
    untried: int = 0  # of those
    libraries: set[str] = field(default_factory=set)  # top-level names
    r_packages: dict[str, dict[str, str]] = field(default_factory=dict)
    code: set[Path] = field(default_factory=set)  # the user's own
    roots: set[Path] = field(default_factory=set)  # from which that is imported
    files: set[Path] = field(default_factory=set)  # others that are read, and not the system's


def chosen_calls(current: CurrentRecords, usage: Usage) -> pd.DataFrame:
    """Choose a call of each of the user's methods in every scenario, as far as time allows.

    A scenario without one gets a call of its quickest method, since its process may read a file.
    """
    calls = verify.repeatable_calls(current).astype(dict.fromkeys(PAIR, object))
    calls = calls.sample(frac=1, random_state=np.random.default_rng(0))
    calls = calls.sort_values("error", key=pd.notna, kind="stable")  # a failure shows little
    firsts = calls.drop_duplicates(PAIR)
    own = {each.method.id for each in current.entries if each.method.path not in methods.BUILT_IN}
    wanted = firsts[firsts["variant"].isin(own)]
    others = firsts[~firsts["scenario"].isin(wanted["scenario"])].sort_values("seconds")
    wanted = pd.concat([wanted, others.drop_duplicates("scenario")])
    turns = wanted.groupby("variant").cumcount().sort_values(kind="stable").index
    affordable = wanted.loc[turns][(wanted["seconds"][turns] + CALL_SECONDS).cumsum() <= SECONDS]
    chosen = pd.concat([affordable, calls.groupby("variant").head(FEWEST_CALLS)])
    chosen = chosen.drop_duplicates(CALL)
    usage.calls, usage.pairs = len(chosen), len(wanted)
    usage.untried = len(wanted) - len(wanted[PAIR].merge(chosen[PAIR].drop_duplicates()))
    return chosen


class _Watcher:
    """Notes the files that are opened and the modules that are imported from now on."""

    def __init__(self, usage: Usage) -> None:
        self._usage, self._known = usage, set(sys.modules)
        self._is_read: dict[str, bool] = {}  # by path; False if it was first written
        sys.addaudithook(self._note_event)

    def _note_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100
            self._is_read.setdefault(path, not arguments[2] & (os.O_WRONLY | os.O_CREAT))

    def collect(self, replicator: Replicator) -> None:
        usage, own = self._usage, provenance.own_modules()
        new = {name for name in sys.modules if name not in self._known}
        usage.libraries |= {name.partition(".")[0] for name in new - own.keys()}
        usage.code |= {Path(str(own[name].__file__)).absolute() for name in new & own.keys()}
        usage.roots |= {provenance.root_of(own[name]) for name in new & own.keys()}
        read = [path for path, is_read in self._is_read.items() if is_read]
        for plugin in replicator.plugins.values():
            if isinstance(plugin.factory, RMethod):
                used = plugin.factory.usage()
                usage.r_packages |= {each["name"]: each for each in used["packages"]}
                usage.code.update(map(Path, used["code"]))
                read += used["files"]
        usage.files |= set(filter(_is_the_users, map(Path, read)))


def _is_the_users(file: Path) -> bool:
    is_cached = {"__pycache__", ".cache", ".config"} & set(file.parts) or file.suffix == ".kernel"
    is_ewsims = file.is_relative_to(Path(methods.__file__).parents[1])
    is_metadata = file.parent.suffix == ".egg-info" or str(file).startswith(tuple(_SYSTEM))
    is_other = is_cached or is_ewsims or is_metadata or provenance.is_installed(file)
    return file.is_file() and not is_other


def probe(folder: Path) -> Usage:
    """Make the chosen calls, apply the measures, and check the folder's files."""
    usage, current, options = Usage(), read_current(folder), TableOptions.stored_in(folder)
    sample = chosen_calls(current, usage)
    watcher, replicator = _Watcher(usage), Replicator()
    try:
        with saved_code.reopened(current, folder, options.measures) as study, threadpool_limits(1):
            differences = verify.check_calls(study.current, sample, replicator.run_all).differences
            options.applied(StudyResult(current, folder).cells, current)
            watcher.collect(replicator)
            usage.failure = next(iter(differences + check_folder(current, folder).differences), "")
    except InputError as error:
        watcher.collect(replicator)
        usage.failure = str(error)
    usage.files -= set(folder.glob("records/*"))
    return usage


def main() -> None:
    folder, report = (Path(each).absolute() for each in sys.argv[1:])
    report.write_bytes(pickle.dumps(probe(folder)))


def usage_here(folder: Path) -> Usage:
    """Probe the study's own folder, in this environment."""
    search_path = os.pathsep.join(map(os.path.abspath, sys.path))
    return _probed(sys.executable, folder, Path.cwd(), os.environ | {"PYTHONPATH": search_path})


def try_archive(
    file: Path, packages: Packages, r_folders: set[Path], given: Mapping[str, str]
) -> Usage:
    """Unpack the archive and probe it, with an empty home folder and no other packages than these.

    `given` holds the variables that the study takes from its environment.
    """
    with tempfile.TemporaryDirectory(prefix="ewsim-") as scratch:
        place = Path(scratch).resolve()
        root, home = place / "archive", place / "home"
        with zipfile.ZipFile(file) as archive:
            archive.extractall(root)
        home.mkdir()
        programs = _new_environment(place / "venv", root, packages)
        variables = {k: value for k, value in os.environ.items() if _OF_THE_MACHINE.fullmatch(k)}
        variables |= {"HOME": str(home), "TMPDIR": str(home)}
        variables["PATH"] = f"{programs}{os.pathsep}{variables.get('PATH', os.defpath)}"
        variables["R_LIBS"] = os.pathsep.join(sorted(str(each.parent) for each in r_folders))
        usage = _probed(str(programs / "python"), root / "results", root, variables | dict(given))
    outside = sorted(str(f) for f in usage.files | usage.code if not f.is_relative_to(place))
    if outside and not usage.failure:
        usage.failure = f"it reads {listed(outside)}, which no other machine has"
    usage.failure = usage.failure.replace(f"{root}/", "").replace(str(home), "~")
    return usage


def _new_environment(place: Path, root: Path, packages: Packages) -> Path:
    """Make a virtual environment as `run.sh` does, and return the folder of its programs.

    Links to the installed packages stand in for downloading them.
    """
    venv.create(place, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": place}))
    for name in [*packages.pinned, *packages.named]:
        for path in _top_level(metadata.distribution(name)):
            if not (link := site / path.name).is_symlink():
                link.symlink_to(path)
    for wheel in root.glob("packages/*.whl"):
        shutil.unpack_archive(wheel, site, "zip")
    (site / "ewsim").symlink_to(root / "ewsim-source/ewsim")
    cache = site / "ewsim/kernels/__pycache__"  # which saves half a minute of compiling
    cache.mkdir()
    for compiled in Path(kernels.__file__).parent.glob("__pycache__/*.kernel"):
        shutil.copy(compiled, cache)
    return place / "bin"


def _top_level(distribution: metadata.Distribution) -> Iterator[Path]:
    """Yield what the distribution has put in the folder of packages."""
    folder = Path(str(distribution.locate_file("")))
    if distribution.read_text("RECORD"):
        names = {file.parts[0] for file in distribution.files or ()} - {"..", "__pycache__", "/"}
        yield from (folder / name for name in names)
    else:  # as for Debian's own packages
        for name in (distribution.name, *(distribution.read_text("top_level.txt") or "").split()):
            yield from folder.glob(f"{name}*")


def _probed(python: str, folder: Path, start: Path, variables: Mapping[str, str]) -> Usage:
    with tempfile.NamedTemporaryFile(prefix="ewsim-") as report:
        program = "from ewsim.archive.trial import main; main()"
        ran = subprocess.run(
            [python, "-P", "-c", program, folder, report.name],
            cwd=start,
            env={**variables, USAGE_VARIABLE: "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if not (content := report.read()):
            return Usage(with_stderr(f"it ends with {describe_ending(ran.returncode)}", ran.stderr))
    usage: Usage = pickle.loads(content)
    return usage
