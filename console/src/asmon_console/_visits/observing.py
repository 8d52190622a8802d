"""A trace and a log line for each request. Both name its route and never its address, which may hold a secret."""

import logging
import time

from flask import Flask, Response, g, request
from opentelemetry import context, trace

_log = logging.getLogger(__name__)
UNWATCHED = ("static", "plots", "health")


def _route() -> str:
    return f"{request.method} {request.url_rule.rule if request.url_rule else 'unknown'}"


def install(app: Flask) -> None:
    @app.before_request
    def start() -> None:
        if request.endpoint not in UNWATCHED:
            # A browser's own trace context is not taken up: the trace starts here.
            g.span = trace.get_tracer(__name__).start_span(_route(), context.Context(), trace.SpanKind.SERVER)
            g.outer_context, g.started = context.attach(trace.set_span_in_context(g.span)), time.monotonic()

    @app.after_request
    def log(response: Response) -> Response:
        if "span" in g:
            g.span.set_attribute("http.response.status_code", response.status_code)
            fields = {"page": _route(), "code": response.status_code, "seconds": round(time.monotonic() - g.started, 4)}
            who = {"party": g.me.party, "person": g.me.person} if g.get("me") else {}
            _log.info("page", extra={"fields": fields | who})
        return response

    @app.teardown_request
    def end(_error: BaseException | None) -> None:
        if span := g.pop("span", None):
            span.end()
            context.detach(g.outer_context)
