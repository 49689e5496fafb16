"""Describing a scan."""

from pathlib import Path
from typing import Any

from acquisition.importing import open_scan
from pascan._errors import public
from pascan._facts import describe


@public
def info(path: str | Path) -> dict[str, Any]:
    """Describe a scan file (finished, running or interrupted) or an IPASC file, as JSON values.

    Every record's checksum is verified. What is not known is None.
    """
    return describe(path, open_scan(path))
