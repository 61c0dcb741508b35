"""Libraries that are installed only on request."""

import importlib
from types import ModuleType


class MissingExtra(ImportError):
    """An optional package is not installed. The message says what to install."""


def require(module: str, extra: str) -> ModuleType:
    """Imports `module`, which comes with the optional `extra` of this package."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise MissingExtra(
            f"this needs {package}, which is not installed: "
            f'run pip install ".[{extra}]" in a checkout of ssp-dist',
            name=package,
        ) from None
    return importlib.import_module(module)
