"""Compiles a pin's `issuer` field, which is a tenant URL, a wildcard or a regular expression."""

import re

from token_exchange.core.origins import OriginPatterns

_URL = re.compile(r"(https://)?(\*\.)?[\w-]+(\.[\w-]+)*(:\d+)?/?", re.ASCII | re.IGNORECASE)
_JAVASCRIPT = re.compile(r"/(.+)/[a-z]*")
# Finds the variable parts of a regex from the configuration, such as "[a-z]+" or "(eu|us)".
# Replacing those parts with "x" gives an example URL, which we can check for common mistakes.
_ANY_WORD = re.compile(r"\[[\w-]+\]\+|\(\w+(\|\w+)+\)")


def tenant_url_regex(text: str) -> re.Pattern[str]:
    """Compiles the `issuer` field of the pinned keys file, which is a URL or a regex.

    Raises ValueError for common mistakes, such as a URL with a path. Such a pattern would silently
    match no tenant.
    """
    # A plain URL must not be compiled as a regex, because its dots would match any character.
    if url := _URL.fullmatch(text):
        return OriginPatterns.of([text if url[1] else f"https://{text}"]).regex
    literal = _JAVASCRIPT.fullmatch(text)
    source = literal[1] if literal else text
    try:
        regex = re.compile(source, re.IGNORECASE)
    except re.error as error:
        raise ValueError(f"the issuer is not a valid regex ({error})") from None
    if mistake := _mistake_in(source):
        raise ValueError(
            f"the issuer {text!r} can never match, because it {mistake}. It must match a whole "
            "tenant URL, such as https://intranet.example.com"
        )
    return regex


def _mistake_in(source: str) -> str | None:
    """Returns why the regex can never match a tenant URL, or None if no mistake is found.

    The function turns the regex into an example URL, and looks for mistakes in that URL. It also
    returns None if the regex is too complex to be turned into a URL.
    """
    url = _ANY_WORD.sub("x", source.removeprefix("^").removesuffix("$"))
    url = re.sub(r"\\([./:-])", r"\1", url)
    if url.startswith("https://") and url.count("/") > 2:
        # Simplify a trailing "/.+" to "/.", so that the code below can report that the regex has a
        # path.
        url = url.removesuffix("+")
    if re.search(r"[|()\[\]{}*+?^$]|\\\w", url):
        return None
    scheme, _, rest = url.rpartition("://")
    host, _, path = rest.partition("/")
    if not url.isascii() or any(sign in url for sign in " ,'\"\\"):
        return "has a space, quote, comma, doubled backslash or non-ASCII letter"
    if scheme.lower() in ("", "http") and not url.lower().startswith("https"):
        return "does not start with https://"
    if scheme and path:
        return "has a path"
    return "names the port 443" if host.endswith(":443") else None
