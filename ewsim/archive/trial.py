"""Probing a study where it was made, and its archive as far from there as this machine allows."""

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
from importlib import metadata
from pathlib import Path

from ewsim import kernels
from ewsim.archive.packages import Packages
from ewsim.archive.probe import Usage
from ewsim.errors import describe_ending, with_stderr
from ewsim.plugins.r_session import USAGE_VARIABLE
from ewsim.text import listed

# The variables that describe the machine, and not the author's habits.
_OF_THE_MACHINE = re.compile(r"PATH|LANG|LC_\w+|LD_LIBRARY_PATH|OPENBLAS_(CORETYPE|L2_SIZE)")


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
        program = "from ewsim.archive.probe import main; main()"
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
