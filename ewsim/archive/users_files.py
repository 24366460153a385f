"""Which of the user's files an archive holds, and where."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from ewsim.errors import require

CODE = PurePosixPath("code")
MOST_LEVELS_UP = 2  # from the working folder; files within reach of that keep their relative places
ABSOLUTE = re.compile(
    r"(?<![\w.:/~)\]}*-])~?/(?:[^\s/'\"<>|,;:()\\]+/)+"
)  # a path, up to its last name


class UsersFiles:
    """The places in the archive of files that were used from the working folder."""

    def __init__(self, files: Iterable[Path], roots: Iterable[Path]) -> None:
        self._start, self.files = Path.cwd(), sorted(set(files))
        self._roots = sorted(set(roots), key=lambda root: (len(root.parts), root))
        levels = max(filter(self._is_near, map(self._levels_up, self.files)), default=0)
        self._top = self._start.parents[levels - 1] if levels else self._start
        self._others: list[Path] = []  # folders that lie elsewhere
        self.working_folder = self.place_of(self._start)

    def place_of(self, path: Path) -> PurePosixPath:
        """Return the place of a file or a folder. Those from far away get a numbered folder."""
        if path.is_relative_to(self._top):
            return CODE / path.relative_to(self._top)
        root = next(
            (
                each
                for each in self._roots
                if path.is_relative_to(each) and not self._top.is_relative_to(each)
            ),
            path.parent if path.is_file() else path,
        )
        if root not in self._others:
            self._others.append(root)
        return PurePosixPath("elsewhere", str(self._others.index(root) + 1), path.relative_to(root))

    def as_used(self, path: Path) -> str:
        """Return the path that leads to its place from the archive's working folder."""
        return os.path.relpath(self.place_of(path), self.working_folder)

    def as_named(self, path: Path) -> str:
        """Return the path from the working folder if it lies near that, and otherwise in full."""
        is_near = self._is_near(self._levels_up(path))
        return os.path.relpath(path, self._start) if is_near else str(path)

    def _levels_up(self, path: Path) -> int:
        return Path(os.path.relpath(path, self._start)).parts.count("..")

    def _is_near(self, levels: int) -> bool:
        """Whether so many levels up stay clear of the names at the top of the file system."""
        return levels <= min(MOST_LEVELS_UP, len(self._start.parts) - 2)


def with_contents(paths: Iterable[Path]) -> Iterator[Path]:
    """Yield each file, and the files in each folder that are not hidden or cached."""
    for path in (Path(os.path.normpath(each)) for each in paths):
        require(path.exists(), f"there is no file {path} to add")
        inside = sorted(path.rglob("*")) if path.is_dir() else [path]
        for file in inside:
            parts = file.relative_to(path).parts
            if file.is_file() and not any(each.startswith((".", "__pycache__")) for each in parts):
                yield file


def is_absolute(text: str) -> bool:
    """Whether the text is an absolute path into a folder of this machine, other than /dev."""
    folder = Path(os.path.expanduser(text)).parent  # noqa: PTH111
    return bool(ABSOLUTE.match(text)) and not text.startswith("/dev/") and os.path.isdir(folder)  # noqa: PTH112


def without_folders(text: str) -> str:
    """Shorten each absolute path in a text to its last name."""
    return ABSOLUTE.sub(".../", text)
