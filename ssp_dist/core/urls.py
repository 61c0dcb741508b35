"""URLs of storage: the options that go with one, and the secrets that it may hold."""

import os
import re
import sys
from collections.abc import Mapping
from typing import Any

# A password may itself hold an @, so it runs to the last one before the path.
_PASSWORD = re.compile(r"(://[^/\s:]*:)[^/\s]*@")
_QUERY = re.compile(r"(://[^\s?]*\?)([^\s'\"]*[^\s'\":,)])")
_QUERY_VALUE = re.compile(r"=[^&]*")


class Url(str):
    """A URL that takes fsspec's options along, to workers too."""

    storage_options: Mapping[str, Any] = {}


def is_url(location: str | os.PathLike[str]) -> bool:
    return "://" in os.fspath(location).removeprefix("file://")


def without_file_scheme(text: str) -> str:
    """Gives the path of a file:// URL, and any other text as it is."""
    if sys.platform == "win32" and re.match(r"file:///[A-Za-z]:", text):
        return text.removeprefix("file:///")
    return text.removeprefix("file://")


def with_storage_options(location: Any, storage_options: Mapping[str, Any] | None) -> Any:
    """Attaches fsspec's options to a URL. Anything else is returned as it is."""
    if not (storage_options and isinstance(location, str) and is_url(location)):
        return location
    url = Url(location)
    url.storage_options = dict(storage_options)
    return url


def storage_options_of(location: object) -> Mapping[str, Any]:
    return location.storage_options if isinstance(location, Url) else {}


def hide_secrets(text: str) -> str:
    """Puts stars in place of the password and the query's values, in every URL in `text`."""
    text = _PASSWORD.sub(r"\1***@", text)
    return _QUERY.sub(lambda url: url[1] + _QUERY_VALUE.sub("=***", url[2]), text)
