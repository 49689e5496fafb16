"""Remembering what each image was made from, so that a rerun skips exactly the finished work."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pascan
from acquisition.outputs import writing


def digest(files: Iterable[Path]) -> str:
    """Of the contents, since copying changes time stamps and editing need not."""
    whole = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()


def fingerprint(source_digest: str, settings: dict[str, Any]) -> str:
    response = settings["impulse_response"]
    settings = settings | {"impulse_response": response and digest([Path(response)])}
    recipe = json.dumps([pascan.__version__, source_digest, settings], sort_keys=True)
    return hashlib.sha256(recipe.encode()).hexdigest()


class Ledger:
    """One small file for each image, written after it, in a hidden folder beside the images."""

    def __init__(self, output: Path) -> None:
        self._folder = output / ".pascan-batch"

    def names(self) -> dict[str, str]:
        """The source that each name was last given to."""
        paths = sorted(self._folder.glob("[!.]*.json"), key=lambda path: path.stat().st_mtime)
        return {entry["name"]: entry["source"] for entry in map(_read, paths) if entry}

    def finished(self, image: Path, made_from: str) -> dict[str, Any] | None:
        """What was recorded with ``image``, if it is still that very file and made the same way."""
        entry = _read(self._entry_path(image))
        current = entry and entry["made_from"] == made_from and image.is_file()
        return entry["result"] if entry and current and entry["digest"] == digest([image]) else None

    def record(
        self, image: Path, made_from: str, *, name: str, source: str, result: dict[str, Any]
    ) -> None:
        entry = {"name": name, "source": source, "made_from": made_from, "result": result}
        with writing(self._entry_path(image)) as temporary:
            temporary.write_text(json.dumps(entry | {"digest": digest([image])}), encoding="utf-8")

    def _entry_path(self, image: Path) -> Path:
        return self._folder / f"{image.name}.json"


def _read(path: Path) -> dict[str, Any] | None:
    try:
        entry = json.loads(path.read_bytes())
        return {key: entry[key] for key in ("name", "source", "made_from", "result", "digest")}
    except (OSError, ValueError, KeyError, TypeError):
        return None
