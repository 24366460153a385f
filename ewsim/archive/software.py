"""What an archive needs in order to run: ewsim's source, the pinned libraries, and `run.sh`."""

import platform
from collections.abc import Iterator, Mapping
from importlib import import_module, metadata
from pathlib import Path

from ewsim.archive.packages import Packages, required_by
from ewsim.version import __version__

PYTHON = ".".join(platform.python_version_tuple()[:2])
_PACKAGE_DATA = ["*.yaml", "*.csv", "*.R", "*.jinja", "*.css", "*.js"]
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
package-data = {{ "*" = {package_data!r} }}
"""
_RUN = """\
#!/bin/sh
# Computes every call of results/ anew in rerun/, and checks results/ by them.
# It resumes if it is stopped. Further arguments, such as --jobs 4, go to `ewsim rerun`.
# The study was made with Python {python}. PYTHON=PATH chooses the one to use.
set -eu
cd "$(dirname "$0")"
{r_check}python=${{PYTHON:-$(command -v python{python} || echo python3)}}
if [ "$(cat .venv/installed 2>/dev/null)" != "$python" ]; then
    "$python" -m venv --clear .venv
    .venv/bin/python -m pip install --quiet --no-deps --requirement requirements.txt ./ewsim-source
    echo "$python" > .venv/installed
fi
{named_check}exec .venv/bin/python -P -m ewsim.cli rerun results rerun "$@"
"""
_NAMED_CHECK = """\
.venv/bin/python -m pip show --quiet {name} 2>/dev/null ||
    {{ echo "install {name} {version} into .venv: it is from no public index" >&2; exit 2; }}
"""
_R_CHECK = """\
Rscript - <<'END'
pins <- read.csv("r-packages.csv", colClasses = "character")
for (i in seq_len(nrow(pins))) {
  name <- pins$package[i]
  here <- tryCatch(format(packageVersion(name)), error = function(e) NA)
  advice <- sprintf('remotes::install_version("%s", "%s")', name, pins$version[i])
  if (pins$origin[i] != "CRAN") advice <- paste("it is not from CRAN, but from", pins$origin[i])
  if (is.na(here)) stop("the R package ", name, " is missing: ", advice, call. = FALSE)
  if (here != pins$version[i]) message(name, " is ", here, " here, and was ", pins$version[i])
}
END
"""


def software(packages: Packages, of_r: Mapping[str, Mapping[str, str]]) -> dict[str, bytes]:
    """Return those files by their names. `of_r` has the version and origin of each R package."""
    wheels = {f"packages/{file}": content for file, content in packages.packed.values()}
    lines = [f"{name}=={version}" for name, version in packages.pinned.items()]
    lines += [f"./{file}" for file in wheels]
    lines += [f"# from no public index: {name} {each}" for name, each in packages.named.items()]
    checks = (_NAMED_CHECK.format(name=name, version=each) for name, each in packages.named.items())
    texts = {
        "requirements.txt": "\n".join([*lines, ""]),
        "run.sh": _RUN.format(
            r_check=_R_CHECK if of_r else "", named_check="".join(checks), python=PYTHON
        ),
        "ewsim-source/pyproject.toml": _PYPROJECT.format(
            package_data=_PACKAGE_DATA,
            version=__version__,
            dependencies=[each.name for each in required_by("ewsim")],
        ),
    }
    if of_r:
        rows = (
            f'{name},{of_r[name]["version"]},"{of_r[name]["origin"]}"\n' for name in sorted(of_r)
        )
        texts["r-packages.csv"] = "".join(["package,version,origin\n", *rows])
    return {name: text.encode() for name, text in texts.items()} | wheels | dict(_source())


def _source() -> Iterator[tuple[str, bytes]]:
    for package in ("ewsim", "ewsim.conf"):  # which lie apart in a clone
        folder = Path(str(import_module(package).__file__)).parent
        for file in sorted(folder.rglob("*")):
            if any(map(file.match, ["*.py", *_PACKAGE_DATA])):
                place = f"{package.replace('.', '/')}/{file.relative_to(folder).as_posix()}"
                yield f"ewsim-source/{place}", file.read_bytes()
    for licence in (each for each in metadata.files("ewsim") or () if each.name == "LICENSE"):
        if Path(str(licence.locate())).is_file():
            yield "ewsim-source/LICENSE", licence.read_binary()
