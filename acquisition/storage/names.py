"""The names of the files that make up one scan."""

from pathlib import Path

JOURNAL_SUFFIX = ".journal"
LOCK_SUFFIX = ".lock"


def scan_path(path: str | Path) -> Path:
    """The scan's own name, also when given that of its journal or of a link to it."""
    path = Path(path)
    if path.is_symlink():
        path = path.resolve()
    return path.with_suffix("") if path.suffix == JOURNAL_SUFFIX else path


def journal_path(path: Path) -> Path:
    return path.parent / (path.name + JOURNAL_SUFFIX)


def lock_path(path: Path) -> Path:
    return path.parent / (path.name + LOCK_SUFFIX)


def scan_files(path: str | Path) -> list[Path]:
    """The files that hold this scan's data at the moment."""
    path = scan_path(path)
    return [file for file in (path, journal_path(path)) if file.exists()]
