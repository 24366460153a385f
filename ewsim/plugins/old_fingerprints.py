"""The fingerprints that earlier releases gave to a user's code.

They are computed only for a folder whose stored fingerprints are not today's.
"""

import ast
import hashlib
from pathlib import Path
from typing import NamedTuple

from ewsim.plugins import fingerprint
from ewsim.plugins.provenance import own_imports


class OldFingerprints(NamedTuple):
    of_format_2: str = ""  # which counted docstrings, and fewer helpers
    later: str = ""  # of format 3 or 4, which counted more of what is never used


def of_saved(module: str, name: str, root: Path) -> OldFingerprints:
    """Return those of `name` in a module under this folder. They are empty if there is none."""
    own = own_imports([module], root, package=module.partition(".")[0])
    if not own.files:
        return OldFingerprints()
    named = {own.files[key]: own.codes[key] for key in own.named & own.files.keys()}
    inside = (named[file] for file in sorted(named) if file.is_relative_to(root))
    texts = (code if isinstance(code, bytes) else ast.dump(code).encode() for code in inside)
    of_format_2 = hashlib.sha256(b"\0".join(texts)).hexdigest()[:12]
    codes = [own.codes[key] for key in sorted(own.codes)]
    return OldFingerprints(
        of_format_2, fingerprint.of_files(codes, {name}, fingerprint.functions_only)
    )
