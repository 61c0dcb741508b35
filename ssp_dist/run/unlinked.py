"""A store as it was cut before there were linking rows, which older checkpoints belong to.

The cut depends on the order of the input's entries, which a store does not keep. So it keeps the
labels that METIS gave, and the rest of the cut follows from those.
"""

from functools import partial

import numpy as np

from ssp_dist.core.workspace import Workspace
from ssp_dist.store import load_table
from ssp_dist.store.amended import AmendedStore
from ssp_dist.store.base import Store
from ssp_dist.store.build import store_with_cut
from ssp_dist.store.cut import cut_by_labels

_SEED = 0  # of every store that is built from a file or from arrays


def unlinked(store: Store, workspace: Workspace) -> Store:
    """What `build_store(..., may_link=False)` would have made of the same input."""
    manifest = store.manifest
    if not manifest.linking:
        return store
    if isinstance(store, AmendedStore):
        return store.rebuilt(partial(unlinked, workspace=workspace), workspace)
    of_parts, of_linking = np.split(store.cut_labels(), [manifest.parts])
    labels = np.empty(manifest.long, np.int32)
    for index, label in enumerate([*of_parts, of_linking]):
        labels[store.origin(index)] = label
    table = load_table(store, workspace)
    cut = cut_by_labels(table, manifest.transposed, labels, workspace, _SEED)
    return store_with_cut(table, cut, workspace, _SEED)
