"""`pascan.init`."""

from pathlib import Path

from acquisition.errors import ConfigError
from pascan._errors import public

_PACKAGE = Path(__file__).parents[1]


def shipped_config(name: str) -> Path:
    """A wheel has them inside the package; a checkout, beside it."""
    folder = (
        _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
    )
    configs = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if name.lower() not in configs:
        raise ConfigError(f"There is no template {name!r}. Choose from {', '.join(configs)}.")
    return configs[name.lower()]


@public
def init(path: str | Path = "pascan.toml", *, template: str = "bench") -> Path:
    """Write a commented configuration to start from. An existing file is never overwritten.

    ``template`` is "bench", "limited-angle" or "opo-arc".
    """
    path, text = Path(path), shipped_config(template).read_text(encoding="utf-8")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise ConfigError(
            f"{path} already exists, and is never overwritten. Choose another name."
        ) from None
    return path
