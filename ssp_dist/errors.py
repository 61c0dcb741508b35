"""The failures that a user can act on. Each message names its cause."""

from ssp_dist.core.urls import hide_secrets


class _WithoutSecrets(Exception):
    """Messages end up in logs, and may quote a URL that holds a password."""

    def __init__(self, *args: object):
        super().__init__(*(hide_secrets(arg) if isinstance(arg, str) else arg for arg in args))


class InputError(_WithoutSecrets, ValueError):
    """A file, a store, an array or an option cannot be used as given."""


class StorageError(_WithoutSecrets, OSError):
    """Storage behind a URL refused a request, or stayed out of reach."""


class ClusterError(_WithoutSecrets, RuntimeError):
    """The Dask cluster cannot run this solve."""


class InputWarning(UserWarning):
    """The input was read in a way that its author may not expect."""
