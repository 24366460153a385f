"""Which files of an output folder are ewsim's, so that it never deletes or overwrites another.

The folder's list has a line with the checksum and the name of each file that ewsim has written.
Lines are only ever appended, before their files are written, so that neither a crash nor a second
run can leave a file unlisted.
"""

import hashlib
import re
import time
import uuid
from collections.abc import Collection, Iterable, Mapping, Set
from pathlib import Path

from ewsim.data import TARGETS
from ewsim.errors import InputError, require
from ewsim.files import require_writable, write_atomically
from ewsim.notices import notify
from ewsim.records.store import OWN_NAME
from ewsim.text import counted, listed

LIST_FILE = ".ewsim-files"
SUBFOLDERS = ("tables", "figures")
# In place of a checksum: a file that was found without a list, and a name that is free again.
_UNKNOWN, _GONE = "unknown", "gone"
_TARGET = f"({'|'.join(TARGETS)})"
_TABLE = rf"tables/table_([123]|s[1-9]|s1[0-3]|(paired_)?{_TARGET})(_part\d+)?"
_FIGURE = (
    rf"figures/(agreement|zipper|power_beta|scenarios_{_TARGET}(_length)?|sweep_{_TARGET}_\w+)"
)
_NAMES = re.compile(  # of all the files that ewsim may write
    r"(summary|performance|comparison|paired|tuning|ranking)\.csv|view\.json|report\.html"
    rf"|(tables|{_TABLE})\.(md|tex)|{_FIGURE}\.(png|pdf)"
)


class OutputFiles:
    """The files beside a folder's records. Each is ewsim's, an edited one of those, or a user's."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._list = folder, folder / LIST_FILE
        self._checksums: dict[str, set[str]] = {}
        self._has_list = self._list.is_file()
        if self._has_list:
            for line in self._list.read_text("utf-8", errors="replace").splitlines():
                listed_sum, _, name = line.partition(" ")
                self._note(listed_sum, name)
        elif any(OWN_NAME.match(path.name) for path in folder.glob("records/*.parquet")):
            for name in filter(_NAMES.fullmatch, self._present()):
                self._note(_UNKNOWN, name)

    def has(self, name: str) -> bool:
        """Whether ewsim has written this file, which may have been edited since."""
        return name in self._checksums and (self._folder / name).is_file()

    def content(self, name: str) -> bytes:
        """Return the content of a file that ewsim has written, or nothing if there is none."""
        return (self._folder / name).read_bytes() if self.has(name) else b""

    def intact(self, name: str) -> bytes | None:
        """Return the file's content, if it is as ewsim wrote it. Git may change its line ends."""
        content, known = self.content(name), self._checksums.get(name, ())
        forms = (content, content.replace(b"\r", b""))
        return content if self.has(name) and any(checksum(f) in known for f in forms) else None

    def is_edited(self, name: str) -> bool:
        """Whether the list shows that the file is no longer as ewsim wrote it."""
        return self.has(name) and self._checksums[name] != {_UNKNOWN} and self.intact(name) is None

    def names(self) -> list[str]:
        """Return the names of the files that ewsim has written."""
        return list(filter(self.has, self._present()))

    def reserve(self, tables: Set[str]) -> None:
        """Refuse now if a file of the user's is in the way of a run, and begin the list.

        `tables` holds the run's targets, and the numbers of the paper's tables that it fills.
        """
        self._require_room({name for name in self._present() if _is_written_by_a_run(name, tables)})
        require_writable(self._folder)
        self._append([])

    def replace(self, files: Mapping[str, bytes]) -> None:
        """Write these files in order, and remove ewsim's others. Keep any that were edited."""
        self._require_room(files)
        self._set_aside(
            name
            for name in self.names()
            if self.intact(name) is None and (self._folder / name).read_bytes() != files.get(name)
        )
        outdated = [name for name in self.names() if name not in files]
        self._append((checksum(content), name) for name, content in files.items())
        for name, content in files.items():
            write_atomically(self._folder / name, content)
        for name in outdated:
            (self._folder / name).unlink(missing_ok=True)
        self._append((_GONE, name) for name in self._checksums.keys() - files.keys())

    def _present(self) -> list[str]:
        paths = (path for place in ("", *SUBFOLDERS) for path in (self._folder / place).glob("*"))
        return sorted(path.relative_to(self._folder).as_posix() for path in paths)

    def _require_room(self, names: Collection[str]) -> None:
        taken = [name for name in self._present() if name in names and not self.has(name)]
        taken += [name for name in SUBFOLDERS if (self._folder / name).is_file()]
        require(
            not taken,
            f"ewsim would overwrite what it has not written in {self._folder}: {listed(taken)}. "
            "Move that away, or choose another folder",
        )

    def _set_aside(self, names: Iterable[str]) -> None:
        """Move files that may hold a user's edits into a new folder."""
        stamp = f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}-{uuid.uuid4().hex[:4]}"
        place, moved = self._folder / "replaced" / stamp, list(names)
        for name in moved:
            (place / name).parent.mkdir(parents=True, exist_ok=True)
            (self._folder / name).rename(place / name)
        if edited := [name for name in moved if self._checksums[name] != {_UNKNOWN}]:
            notify(f"warning: these were edited, and are moved to {place}: {listed(edited)}")
        if count := len(moved) - len(edited):
            notify(f"note: {place} keeps {counted(count, 'file')} that may have been edited")

    def _append(self, entries: Iterable[tuple[str, str]]) -> None:
        adopted = [] if self._has_list else [(_UNKNOWN, name) for name in self._checksums]
        new = [each for each in entries if each[0] not in self._checksums.get(each[1], ())]
        try:
            with self._list.open("ab", buffering=0) as file:
                file.write("".join(f"{a} {b}\n" for a, b in adopted + new).encode())
        except OSError as error:
            raise InputError(f"cannot write {self._list}: {error.strerror}") from error
        self._has_list = True
        for entry in new:
            self._note(*entry)

    def _note(self, listed_sum: str, name: str) -> None:
        if listed_sum == _GONE:
            self._checksums.pop(name, None)
        else:
            self._checksums.setdefault(name, set()).add(listed_sum)


def _is_written_by_a_run(name: str, tables: Set[str]) -> bool:
    if not _NAMES.fullmatch(name):
        return False
    if subject := re.match(_TABLE + r"\.", name) or re.match(rf"figures/\w+?_{_TARGET}", name):
        return subject[1] in tables
    if name.startswith(("comparison.", "figures/agreement.")):
        return bool(tables - set(TARGETS))
    return name not in ("paired.csv", "view.json")


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
