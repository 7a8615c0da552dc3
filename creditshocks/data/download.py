"""Download a file once, with time-outs and bounded retries. Only a reply that can be read enters the cache."""

import hashlib
import io
import math
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import urlsplit

from creditshocks.compat import write_atomically
from creditshocks.data.reading.files import check_size
from creditshocks.errors import CreditShocksError, DataError, DataNotice, warn
from creditshocks.progress import progress_bar

if TYPE_CHECKING:
    import requests

Result = TypeVar("Result")

ATTEMPTS = 3
FIRST_PAUSE = 1.0
TIMEOUT = 30.0
LONGEST_PAUSE = 120.0

_PASSING_FAULTS = (408, 429, 500, 502, 503, 504)
# A server that drips bytes never trips the time-out between them.
_TIMEOUTS_IN_ALL = 10


class FetchError(DataError):
    """A download failed, or did not hold the data."""


class _PassingFault(FetchError):
    """Another attempt may succeed, after ``pause`` seconds if the server has asked for that."""

    def __init__(self, message: str, pause: float = 0.0) -> None:
        super().__init__(message)
        self.pause = pause


def cache_folder() -> Path:
    """``CREDITSHOCKS_CACHE`` if it is set, or else the platform's cache folder."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("CREDITSHOCKS_CACHE") or user_cache_path("creditshocks")).expanduser()


def download(
    url: str,
    read: Callable[[io.BytesIO], Result],
    what: str,
    *,
    max_age: float = float("inf"),
    timeout: float | None = None,
    progressbar: bool = True,
    preferred: str = "",
) -> Result:
    """``read`` of the file at ``url``, from the cache if that is under ``max_age`` seconds old.

    ``preferred`` is another address of the same file, which gets one attempt first. If the download fails, an older
    copy is used with a notice.
    """
    url = _mirrored(url)
    name = re.sub(r"[^\w.-]", "_", url.rsplit("/", 1)[1])[-80:]
    path = cache_folder() / f"{hashlib.sha256(url.encode()).hexdigest()[:16]}-{name}"
    saved = path.stat().st_mtime if path.is_file() else None
    if saved is not None and max(time.time() - saved, 0) < max_age:
        try:
            return _read(path.read_bytes(), name, read, what)
        except FetchError:
            saved = None

    def fetch() -> tuple[bytes, Result]:
        if preferred:
            with suppress(FetchError):
                content = _get(_mirrored(preferred), what, timeout or TIMEOUT, progressbar)
                return content, _read(content, name, read, what)
        content = _with_retries(url, what, timeout or TIMEOUT, progressbar)
        return content, _read(content, name, read, what)

    try:
        content, result = fetch()
    except FetchError as error:
        if saved is None:
            raise
        warn(f"{error} The copy of {time.strftime('%Y-%m-%d', time.localtime(saved))} was used instead.", DataNotice)
        return _read(path.read_bytes(), name, read, what)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, lambda temporary: temporary.write_bytes(content))
    except OSError as error:
        warn(f"{what} could not be cached ({error}). Set CREDITSHOCKS_CACHE to a writable folder.", DataNotice)
    return result


def _mirrored(url: str) -> str:
    mirror = os.environ.get("CREDITSHOCKS_MIRROR")
    return f"{mirror.rstrip('/')}/{url.split('://', 1)[1]}" if mirror else url


def _read(content: bytes, name: str, read: Callable[[io.BytesIO], Result], what: str) -> Result:
    file = io.BytesIO(content)
    file.name = name
    try:
        return read(file)
    except CreditShocksError as error:
        raise FetchError(f"The reply for {what} does not hold its data: {error}") from error


def _with_retries(url: str, what: str, timeout: float, progressbar: bool) -> bytes:
    for attempt in range(ATTEMPTS):
        try:
            return _get(url, what, timeout, progressbar)
        except _PassingFault as error:
            fault = error
        if fault.pause > LONGEST_PAUSE:
            raise FetchError(f"{fault} It asks you to try again in {fault.pause / 60:.0f} minutes.")
        if attempt + 1 < ATTEMPTS:
            time.sleep(max(fault.pause, FIRST_PAUSE * 2**attempt))
    raise FetchError(f"{fault} It was tried {ATTEMPTS} times.")


def _get(url: str, what: str, timeout: float, progressbar: bool) -> bytes:
    import requests
    import urllib3

    host = urlsplit(url).netloc
    try:
        with requests.get(url, timeout=timeout, stream=True) as reply:
            _check_status(reply, f"{host} answered {reply.status_code} {reply.reason} for {what}.")
            return _body(reply, what, time.monotonic() + _TIMEOUTS_IN_ALL * timeout, progressbar)
    except requests.ConnectionError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise FetchError(
                f"The certificate of {host} could not be verified, so {what} was not fetched. If your network inspects "
                "traffic, set REQUESTS_CA_BUNDLE to its certificate."
            ) from error
        if isinstance(error, requests.exceptions.SSLError) or "Connection aborted" in str(error):
            raise _PassingFault(f"{host} broke the connection before it sent {what}.") from error
        raise _PassingFault(
            f"Could not reach {host} for {what}: you seem to be offline, or need a proxy (set HTTPS_PROXY). "
            f"You can also download {url} elsewhere and read it with `cs.read_series`."
        ) from error
    except (requests.Timeout, urllib3.exceptions.TimeoutError) as error:
        raise _PassingFault(f"{host} did not send {what} within {timeout:g} seconds.") from error
    except urllib3.exceptions.HTTPError as error:
        raise _PassingFault(f"The reply from {host} for {what} was cut off.") from error
    except requests.RequestException as error:
        raise FetchError(f"Could not fetch {what} from {url}: {error}") from error


def _check_status(reply: "requests.Response", message: str) -> None:
    status = reply.status_code
    if status in _PASSING_FAULTS:
        raise _PassingFault(message, _pause(reply.headers.get("Retry-After", "")))
    if status != 200:
        raise FetchError(message + (" Check its spelling; it may have been withdrawn." if status in (400, 404) else ""))


def _pause(retry_after: str) -> float:
    """The header holds seconds or a date."""
    try:
        return (
            float(retry_after)
            if retry_after.isdecimal()
            else parsedate_to_datetime(retry_after).timestamp() - time.time()
        )
    except (ValueError, OverflowError):
        return 0.0


def _body(reply: "requests.Response", what: str, deadline: float, progressbar: bool) -> bytes:
    content, length = bytearray(), reply.headers.get("Content-Length", "")
    kilobytes = math.ceil(Fraction(int(length), 1000)) if length.isdecimal() else None
    with progress_bar(f"Downloading {what}, kB", 0, kilobytes, progressbar) as show:
        while chunk := reply.raw.read1(1 << 16, decode_content=True):
            content += chunk
            check_size(len(content), what)
            show(math.ceil((reply.raw.tell() or len(content)) / 1000))
            if time.monotonic() > deadline:
                raise _PassingFault(f"The reply for {what} came too slowly.")
    # With neither a length nor chunks, a line that stops short is the only sign of a dropped connection.
    if not (length or "Transfer-Encoding" in reply.headers) and b"\x00" not in content and not content.endswith(b"\n"):
        raise _PassingFault(f"The reply for {what} was cut off.")
    return bytes(content)
