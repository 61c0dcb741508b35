"""The methods by name. Each is imported when it is first used."""

from ssp_dist.core.settings import Settings
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Method
from ssp_dist.problems.base import Problem

METHODS = ("ssp", "ssp-ls", "ssp-dual")


def plan(problem: Problem, settings: Settings) -> list[type[Method]]:
    """The method to start with, and then any that it may hand over to."""
    if settings.method != "auto" and settings.method not in METHODS:
        raise InputError(f"method must be auto, {', '.join(METHODS)}, not {settings.method!r}")
    if settings.method not in ("auto", *problem._methods):
        raise InputError(
            f"{settings.method} does not solve a {type(problem).__name__}: "
            f"use {' or '.join(problem._methods)}"
        )
    names = problem._automatic if settings.method == "auto" else (settings.method,)
    methods = [_method(name, problem) for name in names]
    known = {option for method in methods for option in method.options}
    if unknown := sorted(settings.options.keys() - known):
        offered = f"; it takes {', '.join(sorted(known))}" if known else ""
        raise InputError(f"{names[0]} has no option {unknown[0]!r}{offered}")
    return methods


def _method(name: str, problem: Problem) -> type[Method]:
    if name == "ssp":
        from ssp_dist.methods.ssp.method import SspMethod

        return SspMethod
    if name == "ssp-ls" and problem._stores[0].manifest.kind == "lp":
        from ssp_dist.methods.ls.lp import PrimalDualMethod

        return PrimalDualMethod
    if name == "ssp-ls":
        from ssp_dist.methods.ls.method import SystemMethod

        return SystemMethod
    from ssp_dist.methods.dual.method import DualMethod

    return DualMethod
