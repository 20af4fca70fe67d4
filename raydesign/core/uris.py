"""Tell a URI from a path, and keep its secrets out of all that is printed or stored."""

import re
from urllib.parse import quote, unquote

# A secret key may hold a slash, and people paste it as it is.
_LOGIN = re.compile(r"(?<=://)(?:[^/@:?]*:[^@]*@)?(?:[^/?]*@)?")
_HARMLESS_OPTIONS = {"region", "endpoint_override", "scheme", "project_id", "retry_limit_seconds"}


def is_uri(location: str) -> bool:
    return re.match(r"[a-zA-Z][a-zA-Z0-9]+://", location) is not None


def shown(location: str) -> str:
    """Without the credentials and options that a URI may carry."""
    return _LOGIN.sub("", location, 1).partition("?")[0] if is_uri(location) else location


def storable(location: str) -> str:
    """Without credentials, but still naming the same server."""
    if not is_uri(location):
        return location
    place, _, query = _LOGIN.sub("", location, 1).partition("?")
    kept = [
        o for o in query.split("&") if o.partition("=")[0] in _HARMLESS_OPTIONS and "@" not in o
    ]
    return "?".join(filter(None, [place, "&".join(kept)]))


def escaped(uri: str) -> str:
    """With its credentials as a parser of URIs expects them."""

    def escape(login: re.Match[str]) -> str:
        return login[0] and quote(unquote(login[0][:-1]), safe=":") + "@"

    return _LOGIN.sub(escape, uri, 1)
