"""Which files a batch takes, and what their images are called."""

import glob
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from acquisition.outputs import is_result
from acquisition.storage.names import LOCK_SUFFIX, scan_path

_SUFFIXES = (".h5", ".hdf5")


def find_sources(inputs: Iterable[str | Path]) -> list[Path]:
    """Each file once, without our own results. A name that matches nothing stays, to fail later."""
    found: dict[str, Path] = {}
    for path in (path for given in inputs for path in _expand(Path(given))):
        if not _is_ours(path):
            path = path if path.is_symlink() else scan_path(path)
            found.setdefault(identity(path), path)
    return list(found.values())


def identity(source: Path) -> str:
    return os.path.normcase(os.path.realpath(source))


def choose_names(sources: list[Path], earlier: Mapping[str, str]) -> list[str]:
    """A distinct name for each source: its stem, with as many of its folders as that takes.

    ``earlier`` maps names to the sources that hold them in the output folder. They keep them, so
    that adding a file neither renames nor replaces another's image.
    """
    kept = {source: name for name, source in earlier.items()}
    taken = {name.casefold() for name, source in earlier.items() if Path(source).exists()}
    options = {source: _longer_names(source) for source in sources if identity(source) not in kept}
    wanted = Counter(name.casefold() for names in options.values() for name in set(names))
    chosen = []
    for source in sources:
        name = kept.get(identity(source))
        if name is None:
            free = (n for n in options[source] if n.casefold() not in taken)
            name = next((n for n in free if wanted[n.casefold()] == 1), None)
            name = name or _numbered(options[source][0], taken)
        taken.add(name.casefold())
        chosen.append(name)
    return chosen


def _expand(given: Path) -> Iterator[Path]:
    given = given.expanduser() if given.parts[:1] == ("~",) else given
    # Windows shells leave wildcards to the program.
    matches = [] if given.exists() else sorted(glob.glob(str(given), recursive=True))  # noqa: PTH207
    for path in [Path(match) for match in matches] or [given]:
        if path.is_dir():
            yield from _scans_under(path)
        else:
            yield path


def _scans_under(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in _SUFFIXES
        and path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )


def _is_ours(path: Path) -> bool:
    with suppress(OSError):  # An unreadable file fails later, in its own row.
        return path.suffix == LOCK_SUFFIX or is_result(path)
    return False


def _longer_names(source: Path) -> list[str]:
    parts = [*source.absolute().parent.resolve().parts[1:], source.stem]
    return ["_".join(parts[-count:]) for count in (1, 2, 3)]


def _numbered(stem: str, taken: set[str]) -> str:
    names = (f"{stem}-{number}" for number in range(1, len(taken) + 2))
    return next(name for name in names if name.casefold() not in taken)
