"""The Python packages that a study needs, and how each can reach another machine."""

import base64
import hashlib
import io
import json
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from ewsim.errors import InputError

_NOT_PACKED = ("RECORD", "WHEEL", "INSTALLER", "REQUESTED", "direct_url.json")
_WHEEL = "Wheel-Version: 1.0\nGenerator: ewsim\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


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
