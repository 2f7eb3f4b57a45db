"""URLs under names that hold no secret. What a name leaves out stays in this process's memory."""

import re
import threading
from urllib.parse import quote, urlsplit, urlunsplit

from mitoc.errors import UsageError

_SCHEMES = ("s3://", "https://", "http://")
_LOCK = threading.Lock()
GDAL_OFFLINE = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "off://line",
    "GDAL_HTTPS_PROXY": "off://line",
}
"""A file can name a URL as its overview, its mask or its CRS. curl refuses such a proxy before it looks up or connects to anything."""
WHOLE: dict[str, str] = {}
"""By name, the URLs that had a password or a query."""


def is_url(location: str) -> bool:
    return location.startswith(_SCHEMES)


def public_name(source: str) -> str:
    """A path as it is; or a URL without its user, password and query. Two that differ only in those are numbered."""
    scheme, colon, rest = source.partition("://")
    if source in WHOLE or not is_url(url := f"{scheme.lower()}{colon}{rest}"):
        return source
    if url.startswith("s3://"):
        if "@" in rest.partition("/")[0] or re.match(r"[^/]*:.*@", rest):
            raise UsageError("an s3:// URL cannot hold credentials; give them as for the AWS command line")
        return url
    try:
        parts = urlsplit(url)
        _ = parts.port
    except ValueError:
        raise UsageError("a source is not a well-formed URL") from None
    name = base = urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], parts.path, "", ""))
    with _LOCK:
        count = 1
        while (parts.query or "@" in parts.netloc) and WHOLE.setdefault(name, url) != url:
            count += 1
            name = f"{base}#{count}"
    return name


def whole_url(name: str) -> str:
    """Ready to be sent. What is in a listed folder has the secrets of that folder."""
    folders = (name[: slash.end()] for slash in re.finditer("/|$", name)) if WHOLE else ()
    folder = next((each for end in folders for each in (end, end.rstrip("/")) if each in WHOLE), None)
    url = WHOLE.get(name) or name
    if folder and name not in WHOLE:
        url = urlunsplit(urlsplit(WHOLE[folder])._replace(path=urlsplit(name).path))
    return quote(url.partition("#")[0], safe="%/:?&=@+,;$!*'()~[]")
