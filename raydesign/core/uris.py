"""Tell a URI from a path, and keep its secrets out of all that is printed or stored."""

import re
from urllib.parse import quote, unquote

# A secret key may hold a slash, and people paste it as it is.
_LOGIN = re.compile(r"(?<=://)(?:[^/@:?]*:[^@]*@)?(?:[^/?]*@)?")
_CERTIFICATES = {"tls_ca_file_path", "tls_ca_dir_path"}
_HARMLESS_OPTIONS = {
    *("region", "endpoint_override", "scheme", "tls_verify_certificates", "smart_defaults"),
    *("allow_bucket_creation", "allow_bucket_deletion", "allow_delayed_open"),
    *("location", "project_id", "retry_limit_seconds"),
}
"""With the certificates, all that Arrow knows for S3 and GCS. Any other may be a secret."""


def is_uri(location: str) -> bool:
    return re.match(r"[a-zA-Z][a-zA-Z0-9]+://", location) is not None


def shown(location: str) -> str:
    """Without the credentials and options that a URI may carry."""
    return _LOGIN.sub("", location, 1).partition("?")[0] if is_uri(location) else location


def storable(location: str) -> str:
    """Without credentials, but still reaching the same server in the same way."""
    if not is_uri(location):
        return location
    public = _LOGIN.sub(lambda login: login[0] if login[0] == "anonymous@" else "", location, 1)
    place, _, query = public.partition("?")
    kept = filter(_is_harmless, query.split("&"))
    return "?".join(filter(None, [place, "&".join(kept)]))


def _is_harmless(option: str) -> bool:
    """An endpoint may have a login of its own."""
    name, _, value = option.partition("=")
    return name in _CERTIFICATES or (name in _HARMLESS_OPTIONS and "@" not in unquote(value))


def escaped(uri: str) -> str:
    """With its credentials as a parser of URIs expects them."""

    def escape(login: re.Match[str]) -> str:
        return login[0] and quote(unquote(login[0][:-1]), safe=":") + "@"

    return _LOGIN.sub(escape, uri, 1)
