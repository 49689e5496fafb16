"""Run a photoacoustic tomography bench and reconstruct its images from few views.

The names in ``__all__`` are the whole public interface. Each is imported on first use, so that
``import pascan`` and ``pascan --help`` stay quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "PascanError": "pascan._errors",
    "batch": "pascan._api.batch",
    "calibrate": "pascan._api.calibrate",
    "check": "pascan._api.check",
    "compare": "pascan._api.compare",
    "demo": "pascan._api.demo",
    "export": "pascan._api.export",
    "import_data": "pascan._api.import_data",
    "info": "pascan._api.info",
    "init": "pascan._api.init",
    "load": "pascan._api.load",
    "methods": "pascan._api.methods",
    "optical_dot": "pascan._api.optical",
    "optical_fmt": "pascan._api.optical",
    "reconstruct": "pascan._api.reconstruct",
    "replay": "pascan._api.replay",
    "report": "pascan._api.report",
    "scan": "pascan._api.scan",
    "simulate": "pascan._api.simulate",
    "unmix": "pascan._api.unmix",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pascan' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
