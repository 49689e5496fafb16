"""Writing results: checked before the work, put in place by rename, never over raw data."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

import numpy as np

from acquisition.errors import DataError
from acquisition.storage import disk, hdf5
from acquisition.storage.archive import is_archive
from acquisition.storage.journal import MAGIC
from acquisition.storage.names import JOURNAL_SUFFIX, journal_path


def check_output(
    path: str | Path,
    *,
    inputs: Iterable[str | Path] = (),
    suffixes: Sequence[str] = (),
    is_export: bool = False,
) -> Path:
    """Make sure that a result can go to ``path``, creating its folder if need be.

    An earlier result may be replaced. An IPASC export of ours gives way only to another export.
    """
    path = Path(path)
    if path.exists() and not path.is_file():
        raise DataError(f"{path} is a folder or a device. Give the output a file name.")
    if any(_is_same_file(path, Path(source)) for source in inputs):
        raise DataError(f"{path} is an input, and is never overwritten. Choose another name.")
    if held := _raw_data_in(path, is_export):
        raise DataError(f"{path} {held}, and is never overwritten. Choose another name.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise DataError(f"{path}: the output's name must end in {' or '.join(suffixes)}.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with disk.temporary_beside(path):
        return path


@contextmanager
def writing(
    path: str | Path, *, inputs: Iterable[str | Path] = (), is_export: bool = False
) -> Iterator[Path]:
    """A temporary file with the same suffix, which becomes ``path`` if the block succeeds."""
    inputs = list(inputs)
    path = check_output(path, inputs=inputs, is_export=is_export)
    with disk.temporary_beside(path) as temporary:
        yield temporary
        check_output(path, inputs=inputs, is_export=is_export)  # A scan may have begun meanwhile.
        disk.replace(temporary, path)


def is_result(path: Path) -> bool:
    """Whether ``path`` is an HDF5 file of ours that holds no traces, such as an image."""
    return path.is_file() and _raw_data_in_hdf5(path, is_export=False) is None


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will show, not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _is_same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def _raw_data_in(path: Path, is_export: bool) -> str | None:
    if path.suffix == JOURNAL_SUFFIX or journal_path(path).exists():
        return "belongs to an unfinished scan"
    if not path.exists() or not path.stat().st_size:
        return None
    with path.open("rb") as stream:
        if stream.read(len(MAGIC)).startswith((MAGIC, b"MATLAB")):
            return "holds raw data"
    if hdf5.has_signature(path):
        return _raw_data_in_hdf5(path, is_export)
    if is_export:
        return "is not an earlier export"
    return "may be a sinogram" if path.suffix == ".npy" and _is_oblong(path) else None


def _is_oblong(path: Path) -> bool:
    """Our images are square, and traces seldom are."""
    try:
        shape = np.lib.format.open_memmap(path, mode="r").shape
    except (ValueError, EOFError, SyntaxError, TokenError):
        return False
    return len(shape) > 1 and shape[-1] != shape[-2]


def _raw_data_in_hdf5(path: Path, is_export: bool) -> str | None:
    try:
        with hdf5.open_hdf5(path) as file:
            if is_archive(file):
                return "is a scan file"
            if hdf5.as_text(file.attrs.get("creator")) != hdf5.CREATOR:
                return "is an HDF5 file that may hold raw data"
            if "binary_time_series_data" in file and not is_export:
                return "holds raw data in IPASC form"
    except DataError:
        return "is an unreadable HDF5 file that may hold raw data"
    return None
