"""The methods by name. Each is imported when it is first used."""

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Method
from ssp_dist.methods.saddle.least_squares import is_small
from ssp_dist.problems.base import Problem, store_of, stores_of
from ssp_dist.problems.composite.problem import FormulatedProblem
from ssp_dist.problems.linear import LeastSquares, LinearProgram
from ssp_dist.problems.svm.problem import Svm
from ssp_dist.store.base import Manifest

METHODS = ("ssp", "ssp-ls", "ssp-dual", "cg")
_FEW_COLUMNS = 200  # cg can afford a new factor of so many at each change of the active set


def plan(
    problem: Problem, settings: Settings, workspace: Workspace | None = None
) -> list[type[Method]]:
    """The method to start with, and then any that it may hand over to."""
    if settings.method != "auto" and settings.method not in METHODS:
        raise InputError(f"method must be auto, {', '.join(METHODS)}, not {settings.method!r}")
    if settings.method not in ("auto", *problem._methods):
        which = " with these parts" if isinstance(problem, FormulatedProblem) else ""
        raise InputError(
            f"{settings.method} does not solve a {type(problem).__name__}{which}: "
            f"use {' or '.join(problem._methods)}"
        )
    is_quadratic = isinstance(problem, LinearProgram) and store_of(problem).manifest.is_quadratic
    if is_quadratic and settings.method not in ("auto", "ssp-dual"):
        raise InputError(f"{settings.method} takes no quadratic costs: use ssp-dual")
    names = problem._automatic if settings.method == "auto" else (settings.method,)
    if isinstance(problem, FormulatedProblem) and settings.method == "auto" and settings.options:
        names = names[-1:]  # only ssp has options; otherwise only its checkpoints lead to it
    if isinstance(problem, LeastSquares) and problem._is_unsorted and settings.method == "auto":
        methods = _for_least_squares(store_of(problem).manifest, Settings("cg"), workspace)
    elif isinstance(problem, LeastSquares) and settings.method not in ("ssp", "ssp-ls"):
        methods = _for_least_squares(store_of(problem).manifest, settings, workspace)
    elif (
        isinstance(problem, Svm) and settings.atol is None and is_small(store_of(problem).manifest)
    ):
        from ssp_dist.methods.dual.fits import SmallSvmDual

        methods = [SmallSvmDual]
    else:
        methods = [_method(name, problem) for name in names]
    # Which options are known must not depend on the data.
    named = methods if len(names) == 1 else [_method(names[0], problem)]
    known = {option for method in named for option in method.options}
    if unknown := sorted(settings.options.keys() - known):
        takes = f"; it takes {', '.join(sorted(known))}" if known else ""
        raise InputError(f"{names[0]} has no option {unknown[0]!r}{takes}")
    return methods


def _for_least_squares(
    manifest: Manifest, settings: Settings, workspace: Workspace | None
) -> list[type[Method]]:
    """cg comes last, since only it can prove an inexact fit optimal."""
    from ssp_dist.methods.dual.fits import StricterDual, UnconfirmedDual
    from ssp_dist.methods.ls.method import SystemMethod
    from ssp_dist.methods.newton.least_squares import LeastSquaresMethod, fits_in

    if manifest.is_square and settings.method == "auto":
        from ssp_dist.methods.square.method import SquareMethod

        return [SquareMethod]
    if settings.method == "cg":
        return [LeastSquaresMethod]
    if manifest.parts and not (workspace and fits_in(workspace, manifest)):
        return [StricterDual]
    if settings.method == "ssp-dual":
        return [UnconfirmedDual, LeastSquaresMethod]
    # The blocks of a store that is cut into parts are no fair samples, which ssp-ls needs.
    first: list[type[Method]] = [] if manifest.parts else [SystemMethod]
    # ssp-dual finds the active ones among many inequalities much sooner.
    if manifest.attributes["equations"] < manifest.long and manifest.short > _FEW_COLUMNS:
        return [*first, UnconfirmedDual, LeastSquaresMethod]
    # cg never hands over, so only a checkpoint of ssp-dual leads to the last two.
    return [*first, LeastSquaresMethod, UnconfirmedDual, LeastSquaresMethod]


def _method(name: str, problem: Problem) -> type[Method]:
    if name == "ssp":
        from ssp_dist.methods.ssp.method import SspMethod

        return SspMethod
    if isinstance(problem, FormulatedProblem):
        from ssp_dist.methods.newton.method import NewtonMethod

        return NewtonMethod
    if name == "ssp-ls" and stores_of(problem)[0].manifest.kind == "lp":
        from ssp_dist.methods.ls.lp import PrimalDualMethod

        return PrimalDualMethod
    if name == "ssp-ls":
        from ssp_dist.methods.ls.method import SystemMethod

        return SystemMethod
    from ssp_dist.methods.dual.method import DualMethod

    return DualMethod
