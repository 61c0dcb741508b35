"""Giving numbers to names that a file may mention many times."""

import numpy as np

from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Spool, Workspace, slices
from ssp_dist.formats.joins import gather
from ssp_dist.formats.text.fields import NameList


def first_out_of_place(workspace: Workspace, positions: Spool) -> int | None:
    """Finds the first i with positions[i] ≠ i. In what `look_up` gives, that is a repeated name."""
    for part in slices(len(positions), workspace.chunk):
        if (differs := positions[part] != np.arange(part.start, part.stop)).any():
            return part.start + int(differs.argmax())
    return None


def number_names(workspace: Workspace, firsts: Spool, mentions: Names) -> tuple[Spool, Names]:
    """The number of each mention's name, in order of first appearance, and the names in turn.

    `firsts` is the first mention of each mention's name, as `look_up` gives it.
    """
    if first_out_of_place(workspace, firsts) is None:
        return firsts, mentions
    numbers, names = workspace.spool(np.int64), NameList(workspace)
    for part, text, starts, stops in mentions.pieces(workspace.chunk):
        workspace.report("numbering names", part.start, len(firsts))
        is_first = firsts[part] == np.arange(part.start, part.stop)
        numbers.append(names.names.count - 1 + np.cumsum(is_first))
        names.add(text, starts[is_first], stops[is_first])
    return gather(workspace, numbers, firsts), names.names
