"""This package's settings in Dask's configuration, under the key ssp-dist."""

import math

from ssp_dist.errors import InputError


def configured_seconds(key: str, default: float, given: float | None = None) -> float:
    import dask.config
    from dask.utils import parse_timedelta

    value = dask.config.get(f"ssp-dist.{key}", default, override_with=given)
    try:
        seconds = float(parse_timedelta(value))
    except (ValueError, KeyError, TypeError, IndexError):
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"ssp-dist.{key} must be a time such as 30 or '2 minutes', not {value!r}")
    return seconds
