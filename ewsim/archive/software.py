"""What an archive needs in order to run: ewsim's source, the pinned libraries, and `run.sh`."""

import base64
import hashlib
import io
import json
import platform
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module, metadata
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from ewsim.errors import InputError
from ewsim.version import __version__

_NOT_PACKED = ("RECORD", "WHEEL", "INSTALLER", "REQUESTED", "direct_url.json")
_WHEEL = "Wheel-Version: 1.0\nGenerator: ewsim\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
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


@dataclass
class Packages:
    """Packages by their names. Another of the same name may be a stranger's on an index."""

    pinned: dict[str, str] = field(default_factory=dict)  # with their versions, for an index
    packed: dict[str, tuple[str, bytes]] = field(default_factory=dict)  # with a wheel and its name
    named: dict[str, str] = field(default_factory=dict)  # the others, with their versions


def packages_for(names: Iterable[str], code: Collection[Path]) -> Packages:
    """Sort these packages, ewsim's, and all that they need. `code` holds the user's own files."""
    found = Packages()
    editable = [each.name for each in metadata.distributions() if _holds_any(each, code)]
    needed = _with_requirements([*required_by("ewsim"), *map(Requirement, names)])
    for name in sorted({*needed, *map(canonicalize_name, editable)} - {"ewsim"}):
        distribution = metadata.distribution(name)
        files = distribution.files if distribution.read_text("RECORD") else None
        if not _origin(distribution) and "+" not in distribution.version:
            found.pinned[name] = distribution.version
        elif _is_editable(distribution):  # its code is the user's, but may ask for its version
            found.packed[name] = _wheel(distribution, [])
        elif files and not any(re.search(r"\.(so|dylib)\b", file.name) for file in files):
            found.packed[name] = _wheel(distribution, files)
        else:
            found.named[name] = distribution.version
    return found


def required_by(name: str, extras: Iterable[str] = ()) -> Iterator[Requirement]:
    try:
        listed = metadata.requires(name) or []
    except metadata.PackageNotFoundError as error:
        raise InputError(f"{name} is not installed, so its version cannot be pinned") from error
    for each in map(Requirement, listed):
        if not each.marker or any(each.marker.evaluate({"extra": x}) for x in ("", *extras)):
            yield each


def _with_requirements(requirements: Iterable[Requirement]) -> set[str]:
    seen, waiting = set(), list(requirements)
    while waiting:
        name = canonicalize_name((requirement := waiting.pop()).name)
        if name != "ewsim" and (key := (name, *sorted(requirement.extras))) not in seen:
            seen.add(key)
            waiting += required_by(name, requirement.extras)
    return {name for name, *_ in seen}


def _origin(distribution: metadata.Distribution) -> dict[str, Any]:
    """Return where it was installed from (PEP 610), which is nothing if it was found by name."""
    if (distribution.read_text("INSTALLER") or "").strip() == "conda":  # which names a build folder
        return {}
    return dict(json.loads(distribution.read_text("direct_url.json") or "{}"))


def _is_editable(distribution: metadata.Distribution) -> bool:
    return bool(_origin(distribution).get("dir_info", {}).get("editable"))


def _holds_any(distribution: metadata.Distribution, code: Collection[Path]) -> bool:
    if not _is_editable(distribution):
        return False
    folder = Path(unquote(urlsplit(_origin(distribution)["url"]).path)).resolve()
    return any(file.resolve().is_relative_to(folder) for file in code)


def _wheel(
    distribution: metadata.Distribution, files: Iterable[metadata.PackagePath]
) -> tuple[str, bytes]:
    """Pack these installed files as a wheel, and return its name and content."""
    name, version = distribution.name, distribution.version
    stem = f"{canonicalize_name(name).replace('-', '_')}-{version}"
    about = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
    contents = {f"{stem}.dist-info/METADATA": about.encode()}
    for file in files:
        top, *inside = file.parts
        if top.endswith(".dist-info") and file.name not in _NOT_PACKED:
            contents["/".join([f"{stem}.dist-info", *inside])] = file.read_binary()
        elif not top.endswith(".dist-info") and top != ".." and file.suffix != ".pyc":
            contents[file.as_posix()] = file.read_binary()
    contents[f"{stem}.dist-info/WHEEL"] = _WHEEL.encode()
    record = [f'"{path}",sha256={_digest(own)},{len(own)}\n' for path, own in contents.items()]
    contents[f"{stem}.dist-info/RECORD"] = f"{''.join(record)}{stem}.dist-info/RECORD,,\n".encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as wheel:
        for path, content in contents.items():
            wheel.writestr(zipfile.ZipInfo(path), content, zipfile.ZIP_DEFLATED)
    return f"{stem}-py3-none-any.whl", buffer.getvalue()


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")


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
