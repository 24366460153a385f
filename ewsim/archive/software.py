"""What an archive needs in order to run: ewsim's source, the pinned libraries, and `run.sh`."""

import platform
import re
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module, metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import ewsim
from ewsim.errors import InputError

_PYPROJECT = """\
[build-system]
requires = ["setuptools>=77"]
build-backend = "setuptools.build_meta"

[project]
name = "ewsim"
version = "{version}"
dependencies = {dependencies!r}
scripts = {{ ewsim = "ewsim.cli.main:main" }}

[tool.setuptools]
packages.find.include = ["ewsim*"]
package-data = {{ "*" = ["*.yaml", "*.csv", "*.R", "*.jinja", "*.css", "*.js"] }}
"""
_RUN = """\
#!/bin/sh
# Computes every call of results/ anew in rerun/, and compares the two summaries.
# It resumes if it is stopped. Further arguments, such as --jobs 4, go to `ewsim rerun`.
set -eu
cd "$(dirname "$0")"
{r_check}if [ ! -e .venv/installed ]; then
    "${{PYTHON:-$(command -v python{python} || echo python3)}}" -m venv .venv
    .venv/bin/python -m pip install --quiet --requirement requirements.txt ./ewsim-source
    touch .venv/installed
fi
exec .venv/bin/ewsim rerun results rerun "$@"
"""
_R_CHECK = """\
Rscript - <<'END'
pins <- read.csv("r-packages.csv", colClasses = "character")
for (i in seq_len(nrow(pins))) {
  name <- pins$package[i]
  here <- tryCatch(format(packageVersion(name)), error = function(e) NA)
  advice <- sprintf('remotes::install_version("%s", "%s")', name, pins$version[i])
  if (is.na(here)) stop("the R package ", name, " is missing: ", advice, call. = FALSE)
  if (here != pins$version[i]) message(name, " is ", here, " here, and was ", pins$version[i])
}
END
"""


def software(versions: Mapping[str, str]) -> dict[str, bytes]:
    """Return those files by their names. `versions` holds what the study's own code uses."""
    of_r = {name[2:]: version for name, version in versions.items() if name.startswith("R ")}
    dependencies = list(_required_by("ewsim"))
    pins = pinned([*dependencies, *(Requirement(name) for name in versions if name[:2] != "R ")])
    texts = {
        "requirements.txt": "".join(f"{name}=={version}\n" for name, version in pins.items()),
        "run.sh": _RUN.format(
            r_check=_R_CHECK * bool(of_r), python=".".join(platform.python_version_tuple()[:2])
        ),
        "ewsim-source/pyproject.toml": _PYPROJECT.format(
            version=ewsim.__version__, dependencies=[each.name for each in dependencies]
        ),
    }
    if of_r:
        lines = (f"{name},{version}\n" for name, version in sorted(of_r.items()))
        texts["r-packages.csv"] = "".join(["package,version\n", *lines])
    return {name: text.encode() for name, text in texts.items()} | dict(_source())


def pinned(requirements: Iterable[Requirement]) -> dict[str, str]:
    """Return the installed version of these libraries, and of all that they need."""
    versions, seen, waiting = {}, set(), list(requirements)
    while waiting:
        name = canonicalize_name((requirement := waiting.pop()).name)
        if name != "ewsim" and (key := (name, *sorted(requirement.extras))) not in seen:
            seen.add(key)
            waiting += _required_by(name, requirement.extras)
            versions[str(name)] = metadata.version(name)
    return dict(sorted(versions.items()))


def _required_by(name: str, extras: Iterable[str] = ()) -> Iterator[Requirement]:
    try:
        listed = metadata.requires(name) or []
    except metadata.PackageNotFoundError as error:
        raise InputError(f"{name} is not installed, so its version cannot be pinned") from error
    for each in map(Requirement, listed):
        if not each.marker or any(each.marker.evaluate({"extra": x}) for x in ("", *extras)):
            yield each


def _source() -> Iterator[tuple[str, bytes]]:
    for package in ("ewsim", "ewsim.conf"):  # which lie apart in a clone
        folder = Path(str(import_module(package).__file__)).parent
        for file in sorted(folder.rglob("*")):
            if re.fullmatch(r"\.(py|yaml|csv|R|jinja|css|js)", file.suffix):
                place = f"{package.replace('.', '/')}/{file.relative_to(folder).as_posix()}"
                yield f"ewsim-source/{place}", file.read_bytes()
    for licence in (each for each in metadata.files("ewsim") or () if each.name == "LICENSE"):
        if Path(str(licence.locate())).is_file():
            yield "ewsim-source/LICENSE", licence.read_binary()
