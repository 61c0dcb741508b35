"""Private: shuffled CSR row blocks, in zarr or in memory."""

from ssp_dist.store.build import build_store
from ssp_dist.store.disk import is_store, open_store, verify_store
from ssp_dist.store.load import load_table
from ssp_dist.store.order import to_stored_order, to_user_order
from ssp_dist.store.write import save_store

__all__ = [
    "build_store",
    "is_store",
    "load_table",
    "open_store",
    "save_store",
    "to_stored_order",
    "to_user_order",
    "verify_store",
]
