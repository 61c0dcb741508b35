"""Placing a solution's values by name, in a problem whose rows or columns may have changed."""

from collections.abc import Callable, Iterable

import numpy as np

from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.joins import gather, look_up, scatter
from ssp_dist.formats.readers import AnyPath, vector_names
from ssp_dist.formats.solution.base import VECTORS, NamesOf, SolutionFile
from ssp_dist.formats.text.fields import KEY, name_keys
from ssp_dist.formats.text.lines import as_read, quoted, warn

# This holds, for some of a solution's vectors, the digest of each number's name.
Keys = dict[str, Spool]


def keys_of(batches: Iterable[Names], workspace: Workspace) -> Spool:
    keys = workspace.spool(KEY)
    for names in batches:
        for _, text, starts, stops in names.pieces(workspace.chunk):
            workspace.report("reading names", len(keys), None)
            keys.append(name_keys(text, starts, stops))
    return keys


def keys_in_file(
    solution: SolutionFile, path: AnyPath, names: NamesOf, workspace: Workspace
) -> Keys:
    """Of an x from a plain vector file. Labels that hold none of the problem's are no names."""
    if (wanted := names("columns")) is None:
        return {}
    keys = keys_of(map(Names.of, vector_names(path, workspace)), workspace)
    if not len(keys) or len(keys) != solution.vectors["x"].shape[0]:
        return {}
    _, places = look_up(workspace, keys, keys_of([wanted], workspace))
    parts = slices(wanted.count, workspace.chunk)
    if any((places[part] >= 0).any() for part in parts):
        return {"x": keys}
    warn(f"{path} has none of the problem's names; values are taken in their order")
    return {}


def placed_from_file(vector: Vector, path: AnyPath, names: NamesOf, workspace: Workspace) -> Vector:
    """A vector along the columns, in the problem's order if its file names the numbers."""
    solution = SolutionFile({"x": vector})
    keys = keys_in_file(solution, path, names, workspace)
    return place_by_name(solution, keys, names, workspace, False, str(path)).vectors["x"]


def match_solution(
    solution: SolutionFile, old: NamesOf, new: NamesOf, workspace: Workspace, partial: bool = False
) -> SolutionFile:
    """Moves a solution from the `old` names' order to the `new`, as `place_by_name` does."""
    solution = solution._replace(
        vectors={name: vector for name, vector in solution.vectors.items() if name in VECTORS}
    )
    by_side = {side: keys_of([own], workspace) for side, own in solution.names_used(old).items()}
    sides = {name: solution.side(name) for name in solution.vectors}
    keys = {name: by_side[side] for name, side in sides.items() if side in by_side}
    return place_by_name(solution, keys, new, workspace, partial, "the solution")


def place_by_name(
    solution: SolutionFile,
    keys: Keys,
    names: NamesOf,
    workspace: Workspace,
    partial: bool,
    source: str,
) -> SolutionFile:
    """The vectors in the order of the problem's `names`, wherever both have names.

    A name that the solution lacks gets 0 if `partial`, and is otherwise refused.
    """
    vectors = dict(solution.vectors)
    for name, given in keys.items():
        side = solution.side(name)
        if (wanted := names(side)) is not None:
            subject = f"{source}: {name}"
            vectors[name] = _placed(vectors[name], given, wanted, workspace, partial, subject, side)
    return solution._replace(vectors=vectors)


def _placed(
    vector: Vector,
    given: Spool,
    names: Names,
    workspace: Workspace,
    partial: bool,
    subject: str,
    side: str,
) -> Vector:
    wanted = keys_of([names], workspace)
    parts = list(slices(len(wanted), workspace.chunk))
    same_length = len(given) == len(wanted)
    if same_length and all(given[part].tobytes() == wanted[part].tobytes() for part in parts):
        return vector
    _, places = look_up(workspace, given, wanted)
    for respell in (as_read, lambda name: as_read(name).strip()):
        places = _with_respelled(places, given, names, respell, workspace)
    missing, example, moved = 0, "", False
    for part in parts:
        own = places[part]
        absent = part.start + np.flatnonzero(own < 0)
        if len(absent) and not missing:
            example = quoted(names[absent[0] : absent[0] + 1][0])
        missing += len(absent)
        moved |= bool(((own >= 0) & (own != np.arange(part.start, part.stop))).any())
    lacks = (
        f"{subject} lacks {missing:,} of the problem's {len(wanted):,} {side}, such as {example}"
    )
    # The names have been changed in place, as spreadsheets do to one like 001.
    if missing and same_length and not moved:
        warn(f"{lacks}; values are taken in their order")
        return vector
    if missing and (not partial or missing == len(wanted)):
        raise InputError(lacks)
    if not partial and len(given) > len(wanted):
        warn(f"{subject} has values for {side} that the problem lacks, which are not used")
    return gather(workspace, vector, places)


def _with_respelled(
    places: Spool, given: Spool, names: Names, respell: Callable[[str], str], workspace: Workspace
) -> Spool:
    """Seeks the missing names again, as a text file or a spreadsheet may have changed them.

    Nothing is added if two names would then take the same value.
    """
    parts = list(slices(len(places), workspace.chunk))
    if all(places[part].min() >= 0 for part in parts):
        return places
    if not any(_may_change(text) for _, text, _, _ in names.pieces(workspace.chunk)):
        return places
    batches = (Names.of(map(respell, names[part])) for part in parts)
    _, merged = look_up(workspace, given, keys_of(batches, workspace))
    taken, ones = workspace.spool(np.int64), workspace.spool()
    for part in parts:
        merged[part] = own = np.where(places[part] < 0, merged[part], places[part])
        taken.append(own[own >= 0])
        ones.append(np.ones(np.count_nonzero(own >= 0)))
    _, repeated = scatter(workspace, len(given), taken, ones)
    return merged if repeated is None else places


def _may_change(text: np.ndarray) -> bool:
    """Whether some bytes are blanks, or are not ASCII."""
    return bool(((text <= ord(" ")) | (text >= 0x80)).any())
