"""Ways to make a small LP's factorisation take the shapes of a large one's."""

import contextlib
from unittest import mock

from ssp_dist.core.shelf import Shelf
from ssp_dist.methods.factor import factorisation, subtree, tree
from ssp_dist.store import cache


@contextlib.contextmanager
def over_parts(on_disk=False):
    """Inside this, each part is a leaf, nodes join in pairs, and nothing is gathered."""
    with contextlib.ExitStack() as patches:
        for module, name, value in (
            (cache, "_JOINED_PART_NONZEROS", 1),
            (subtree, "_LARGEST_LEAF", 1),
            (tree, "_FLAT", 0),
            (factorisation, "_GATHERED_BYTES", 10**15),
        ):
            patches.enter_context(mock.patch.object(module, name, value))
        for module in (subtree, factorisation) if on_disk else ():
            patches.enter_context(mock.patch.object(module, "Shelf", lambda _, s: Shelf(0, s)))
        yield
