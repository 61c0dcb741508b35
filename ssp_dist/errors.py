"""The failures that a user can act on. Each message names its cause."""


class InputError(ValueError):
    """A file, a store, an array or an option cannot be used as given."""


class ClusterError(RuntimeError):
    """The Dask cluster cannot run this solve."""


class InputWarning(UserWarning):
    """The input was read in a way that its author may not expect."""
