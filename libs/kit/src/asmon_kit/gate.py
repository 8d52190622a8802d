"""What every call passes through: identity, access, error translation, a metric and a log line."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import grpc
from google.protobuf.message import Message
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status
from opentelemetry import metrics

from asmon_kit.access import ACCESS
from asmon_kit.client import is_transient, refusal_of
from asmon_kit.database import DATABASE_AWAY
from asmon_kit.errors import Denied, Invalid, NotNow, Refusal
from asmon_kit.identity import CALLER, Caller, is_blocked, read_certificate

_log = logging.getLogger(__name__)
_DETAIL_BYTES = 4000
"""Clients drop an error whose metadata passes 8 KiB."""

_PASSED_ON = {"MISSING_PRICE", "MISSING_INPUT", "UNKNOWN_CODE"}
"""Refusals by a service further down that the first caller must hear as they are."""


def _status(code: str, reason: str, message: str, details: Any = ()) -> status_pb2.Status:
    message = message.encode()[:500].decode(errors="ignore")
    status = status_pb2.Status(code=grpc.StatusCode[code].value[0], message=message)
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=reason, domain="asmon"))
    invalid, unmet = error_details_pb2.BadRequest(), error_details_pb2.PreconditionFailure()
    for subject, description in details:
        if invalid.ByteSize() + len(f"{subject}{description}".encode()) > _DETAIL_BYTES:
            break
        invalid.field_violations.add(field=subject, description=description)
        unmet.violations.add(type=reason, subject=subject, description=description)
    if details:
        status.details.add().Pack(invalid if code == Invalid.status else unmet)
    return status


def _translate(error: Exception) -> status_pb2.Status:
    if isinstance(error, Refusal):
        return _status(error.status, error.reason, str(error), error.details)
    if isinstance(error, grpc.Call) and isinstance(error, grpc.RpcError):
        reason, details = refusal_of(error)
        if reason in _PASSED_ON:
            return _status(NotNow.status, reason, error.details(), details)
        if is_transient(error):
            return _status("UNAVAILABLE", "SERVICE_UNAVAILABLE", "A service that this call needs is away. Try again.")
    if isinstance(error, DATABASE_AWAY):
        _log.warning("The database failed: %s", getattr(error, "orig", error))
        return _status("UNAVAILABLE", "DATABASE_UNAVAILABLE", "The service cannot use its database. Try again.")
    _log.error("A call failed", exc_info=error)
    return _status("INTERNAL", "INTERNAL", "The service failed. Its log has the cause.")


def _refuse_nul(request: Any) -> None:
    """PostgreSQL cannot hold a NUL in text, so neither database is given one."""
    if isinstance(request, Message):
        for field, value in request.ListFields():
            if isinstance(value, str) and "\0" in value:
                raise Invalid("BAD_FIELD", f"{field.name} holds a NUL character.")


class Gate(grpc.ServerInterceptor):
    def __init__(self, blocked_file: Path | None) -> None:
        self._blocked_file = blocked_file
        self._durations = metrics.get_meter("asmon").create_histogram(
            "asmon.rpc.duration",
            "s",
            "How long calls take",
            explicit_bucket_boundaries_advisory=[0.005, 0.02, 0.05, 0.2, 1, 5, 30, 300],
        )

    def intercept_service(self, continuation: Callable[[Any], Any], handler_call_details: Any) -> Any:
        handler, method = continuation(handler_call_details), handler_call_details.method
        if handler is None:
            return None
        shape = "_".join(
            "stream" if side else "unary" for side in (handler.request_streaming, handler.response_streaming)
        )
        behaviour = getattr(handler, shape)

        def unary(request: Any, context: grpc.ServicerContext) -> Any:
            with self._serving(method, context):
                _refuse_nul(request)
                return behaviour(request, context)

        def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with self._serving(method, context) as who:
                _refuse_nul(request)
                for response in behaviour(request, context):
                    self._admit(who, method)
                    yield response

        return getattr(grpc, f"{shape}_rpc_method_handler")(
            stream if handler.response_streaming else unary, handler.request_deserializer, handler.response_serializer
        )

    def _admit(self, who: Caller, method: str) -> None:
        if who.expiry < datetime.now(UTC):
            raise Denied("CERTIFICATE_EXPIRED", "Your certificate has expired.")
        if is_blocked(who, self._blocked_file):
            raise Denied("PARTY_BLOCKED", "Your certificate has been shut out.")
        allowed = ACCESS.get(method, frozenset())
        if not who.roles & allowed:
            name, roles = method.rpartition("/")[2], ", ".join(sorted(allowed)) or "nobody"
            raise Denied("ROLE_NOT_ALLOWED", f"{name} is open to {roles}. Your certificate has no such role.")

    @contextmanager
    def _serving(self, method: str, context: grpc.ServicerContext) -> Iterator[Caller]:
        started, code = time.monotonic(), "OK"
        who = read_certificate(next(iter(context.auth_context()["x509_pem_cert"])))
        try:
            self._admit(who, method)
            CALLER.set(who)
            yield who
        except Exception as error:
            if not context.is_active():
                code = "CANCELLED"
                raise
            status = rpc_status.to_status(_translate(error))
            code = status.code.name
            context.set_trailing_metadata(status.trailing_metadata)
            context.abort(status.code, status.details)
        finally:
            seconds = time.monotonic() - started
            self._durations.record(seconds, {"method": method, "code": code})
            fields = {"method": method, "code": code, "party": who.party, "seconds": round(seconds, 4)}
            _log.log(logging.DEBUG if method.startswith("/grpc.") else logging.INFO, "call", extra={"fields": fields})
