"""What every request and answer passes: the host, the origin of a form, and the headers that bind the browser."""

import re

from flask import Flask, Response, abort, request

from asmon_console._visits.visit import console

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_OWN_PAGE = re.compile(r"/as/[\w~-]+(/[\w~%:./-]*(\?[\w~%:.,&=+|/-]*)?)", re.ASCII)


def within_a_party(address: str) -> str:
    """Return the part of one of our addresses that follows the party. Any other address leads home."""
    match = _OWN_PAGE.fullmatch(address)
    return match[1] if match and not re.search(r"\.\.|%2e", match[1].partition("?")[0], re.I) else "/"


def _check_request() -> Response | None:
    settings = console().settings
    if request.endpoint != "health" and request.headers.get("Host", "").lower().removesuffix(":443") != settings.host:
        return Response(f"This console answers only at {settings.public_url}/", 421, mimetype="text/plain")
    if request.method not in ("GET", "HEAD"):
        is_own_origin = request.headers.get("Origin", settings.public_url) == settings.public_url
        if not is_own_origin or request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
            abort(403, "This form came from another site, so nothing was done.")
    return None


def _add_headers(response: Response) -> Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    if console().settings.is_https:
        response.headers["Strict-Transport-Security"] = "max-age=31536000"
    return response


def install(app: Flask) -> None:
    app.before_request(_check_request)
    app.after_request(_add_headers)
