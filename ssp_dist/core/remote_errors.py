"""What a file system's error says of a request. Each of fsspec's has its own way to say it."""

from collections.abc import Iterator

_ABSENT = (404, 410)
_BUSY = (408, 429)  # a timeout, and too many requests
_REFUSALS = (PermissionError, FileExistsError, NotImplementedError, TypeError, ValueError)


def unmasked(error: Exception) -> BaseException:
    """The failure itself, where fsspec's HTTP has called a failed look-up FileNotFoundError."""
    if isinstance(error, FileNotFoundError) and (cause := error.__cause__) is not None:
        status = _http_status(cause)
        if _is_lost_connection(cause) if status is None else status not in _ABSENT:
            return cause
    return error


def means_absent(error: BaseException) -> bool:
    return isinstance(error, FileNotFoundError) or _http_status(error) in _ABSENT


def may_be_outage(error: BaseException, has_answered: bool) -> bool:
    """Whether waiting may help. Silence from an address that never answered is likely a mistake."""
    if (status := _http_status(error)) is not None:
        return status >= 500 or status in _BUSY
    return has_answered and not isinstance(error, _REFUSALS)


def _is_lost_connection(error: BaseException) -> bool:
    is_of_http_client = type(error).__module__.partition(".")[0] in ("aiohttp", "asyncio")
    return is_of_http_client or isinstance(error, ConnectionError | TimeoutError)


def _http_status(error: BaseException | None) -> int | None:
    """That of a failure, from 400 up, in an error or in its causes."""
    while error is not None:
        for status in _claimed_statuses(error):
            if str(status).isdecimal() and 400 <= int(str(status)) < 600:
                return int(str(status))
        error = error.__cause__
    return None


def _claimed_statuses(error: BaseException) -> Iterator[object]:
    # aiohttp keeps it in `status`, Azure in `status_code`, and gcsfs in `code`.
    yield getattr(error, "status", None) or getattr(error, "code", None)
    yield getattr(error, "status_code", None)
    response = getattr(error, "response", None)
    if isinstance(response, dict):  # of botocore
        yield response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    yield getattr(response, "status_code", None)  # of requests and httpx
    if type(error) is OSError and str(error).startswith("Forbidden"):  # all that gcsfs says of 403
        yield 403
