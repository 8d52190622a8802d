"""What every call passes through: identity, access, its party's share, limits, a status, a metric and a log line."""

import logging
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any, cast

import grpc
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import DecodeError
from grpc_status import rpc_status
from opentelemetry import metrics

from asmon_kit.calling.client import ACCESS_TOKEN_KEY, SIGN_IN_KEY, TOKEN_KEY
from asmon_kit.errors import Busy, Denied, Unidentified, bad_field
from asmon_kit.messages.counting import require_few_items
from asmon_kit.messages.replies import fitting
from asmon_kit.messages.texts import check_texts
from asmon_kit.observability import gauge
from asmon_kit.restores.history import History
from asmon_kit.restores.service import KNOWN_MARK_KEY, admit_neighbour, send_latest_mark
from asmon_kit.security.access import ACCESS
from asmon_kit.security.identity import CALLER, Caller, caller, is_blocked, read_certificate
from asmon_kit.security.issuers import Issuers
from asmon_kit.serving.calls import OpenCall, OpenCalls
from asmon_kit.serving.shares import Kind, Shares
from asmon_kit.serving.sign_outs import SignOuts
from asmon_kit.serving.statuses import status_of

_log = logging.getLogger(__name__)

MAX_REQUEST_MIB = 17
"""The largest message from a party: 16 MiB of content, and the rest of it."""

_ALWAYS_SERVED = re.compile(r"/grpc\.|/asmon\.common\.v1\.(Info|History|Job|SignIn)Service/")
"""These go on while the databases do not belong together."""

_SMALL_MESSAGE_BYTES = 1 << 20
"""A provider's larger message keeps its turn for as long as it is in memory."""


def require_role(who: Caller, method: str) -> None:
    allowed = ACCESS.get(method, frozenset())
    if not who.roles & allowed:
        name, roles = method.rpartition("/")[2], ", ".join(sorted(allowed)) or "nobody"
        whose = "You have" if who.is_signed_in else "Your certificate has"
        raise Denied("ROLE_NOT_ALLOWED", f"{name} is open to {roles}. {whose} no such role.")


def parsed(message: bytes, parse: Callable[[bytes], Any], who: Caller) -> Any:
    """What a service sends has been checked on its way in, or was stored before there were limits."""
    if not who.is_service:
        if len(message) > MAX_REQUEST_MIB << 20:
            raise Busy("MESSAGE_TOO_LARGE", f"A message may have {MAX_REQUEST_MIB - 1} MiB of content.")
        require_few_items(message, parse(b"").DESCRIPTOR)
    try:
        request = parse(message)
    except DecodeError:
        raise bad_field("request", "is not a message of this RPC") from None
    # The cells of a batch are checked by the reader that knows their rows.
    if not who.is_service and "batch" not in (field.name for field, _ in request.ListFields()):
        check_texts(request)
    return request


def _metadata_of(context: grpc.ServicerContext) -> dict[str, str]:
    return {key: str(value) for key, value in context.invocation_metadata()}


@cache
def _may_carry_files(request: Descriptor, depth: int = 4) -> bool:
    inner = (field.message_type for field in request.fields if field.message_type and depth)
    has_bytes = any(field.type == field.TYPE_BYTES for field in request.fields)
    return has_bytes or any(_may_carry_files(message, depth - 1) for message in inner)


def _kind_of(method: str, handler: Any) -> Kind:
    if method.rpartition("/")[2].startswith("Watch"):
        return Kind.WATCH
    if method.startswith("/grpc.health."):
        return Kind.HEALTH
    if method.startswith("/grpc.reflection."):
        return Kind.REFLECTION
    if method.endswith("/ReadInParts"):
        return Kind.CALL
    return Kind.DOWNLOAD if handler.response_streaming else Kind.UPLOAD if handler.request_streaming else Kind.CALL


class Gate(grpc.ServerInterceptor):
    def __init__(
        self,
        blocked_file: Path | None,
        *,
        service: str = "asmon",
        blocked_file_optional: bool = False,
        issuers: Issuers | None = None,
        idle_timeout_s: float = 60,
        max_request_mib: int = MAX_REQUEST_MIB,
        bearer_of: Callable[..., Caller] | None = None,
        sign_outs: SignOuts | None = None,
        history: History | None = None,
    ) -> None:
        self._sign_outs, self._history = sign_outs, history
        self._service, self._issuers, self._bearer_of = service, issuers, bearer_of
        self._blocked_file, self._blocked_file_optional = blocked_file, blocked_file_optional
        self._takes_large_requests = max_request_mib > MAX_REQUEST_MIB
        self._calls, self._shares = OpenCalls(idle_timeout_s, self._admit), Shares()
        self._durations = metrics.get_meter("asmon").create_histogram(
            "asmon.rpc.duration",
            "s",
            "How long calls take",
            explicit_bucket_boundaries_advisory=[0.005, 0.02, 0.05, 0.2, 1, 5, 30, 300],
        )
        gauge("asmon.rpc.open", "Calls that are served or queued", "party", self._shares.open_calls)

    def intercept_service(self, continuation: Callable[[Any], Any], handler_call_details: Any) -> Any:
        """Every RPC is served as a stream both ways, which is the same on the wire. So no request is read before its
        caller is let in, and a reply that is left unread keeps its place in the caller's share.
        """
        handler, method = continuation(handler_call_details), handler_call_details.method
        if handler is None:
            return None
        behaviour = handler.unary_unary or handler.unary_stream or handler.stream_unary or handler.stream_stream

        def replies(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            if handler.response_streaming:
                for response in behaviour(request, context):
                    self._admit(caller())
                    yield response
            else:
                yield fitting(lambda asked: behaviour(asked, context), request)

        def serve(messages: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[Any]:
            with self._serving(method, _kind_of(method, handler), context) as call:
                metadata = _metadata_of(context) if call.who.is_service else {}
                history = self._history if KNOWN_MARK_KEY in metadata else None
                if history:
                    admit_neighbour(history, metadata)
                request = self._request(call, messages, handler)
                if self._history and not call.who.is_service and not _ALWAYS_SERVED.match(method):
                    self._history.admit_party(is_a_write=hasattr(request, "request_id"))
                for response in replies(request, context):
                    if history and not handler.response_streaming:
                        send_latest_mark(history, context)
                    with call.waiting_for_caller():
                        yield response

        return grpc.stream_stream_rpc_method_handler(serve, None, handler.response_serializer)

    def _request(self, call: OpenCall, messages: Iterator[bytes], handler: Any) -> Any:
        """Return the request as the servicer takes it: one message, or a stream of them."""
        if handler.request_streaming:
            return (parsed(message, handler.request_deserializer, call.who) for message in call.received(messages))
        with ExitStack() as receipt:
            if self._takes_large_requests or call.who.provider:
                has_files = _may_carry_files(handler.request_deserializer(b"").DESCRIPTOR)
                receipt.enter_context(self._shares.turn(call, Kind.FILES if has_files else Kind.RECEIPT))
            with call.waiting_for_caller():
                message = next(messages, None)
            if message is None:
                raise bad_field("request", "is required")
            call.received_bytes += len(message)
            if call.who.provider and len(message) > _SMALL_MESSAGE_BYTES:
                call.until_it_ends.enter_context(receipt.pop_all())
            return parsed(message, handler.request_deserializer, call.who)

    def _admit(self, who: Caller) -> None:
        if who.expiry < datetime.now(UTC):
            if who.is_signed_in:
                raise Unidentified("TOKEN_EXPIRED", "Your sign-in has expired. Sign in again.")
            raise Denied("CERTIFICATE_EXPIRED", "Your certificate has expired.")
        if is_blocked(who, self._blocked_file, self._blocked_file_optional):
            raise Denied(
                "PARTY_BLOCKED", f"{'You have' if who.is_signed_in else 'Your certificate has'} been shut out."
            )

    def _behind(self, holder: Caller, context: grpc.ServicerContext) -> Caller:
        """Return who is behind a call: the certificate's holder, or the person whose token the console passes on."""
        metadata = _metadata_of(context)
        if (token := metadata.get(TOKEN_KEY)) is None:
            return holder
        if holder.roles != {"CONSOLE"}:
            raise Denied("TOKEN_NOT_ALLOWED", "Only the console's certificate may pass on a person's token.")
        if not self._bearer_of:
            raise Denied("TOKEN_NOT_ALLOWED", f"The {self._service} service has no issuer set for people's tokens.")
        if (sign_in_id := metadata.get(SIGN_IN_KEY, "")) and self._sign_outs:
            self._sign_outs.require_signed_in(sign_in_id)
        access_tokens = filter(None, [metadata.get(ACCESS_TOKEN_KEY)])
        self._admit(person := self._bearer_of(token, holder, *access_tokens))
        return replace(person, sign_in_id=sign_in_id)

    @contextmanager
    def _serving(self, method: str, kind: Kind, context: grpc.ServicerContext) -> Iterator[OpenCall]:
        started, code = time.monotonic(), "OK"
        certificate = cast(Sequence[bytes], context.auth_context()["x509_pem_cert"])[0]
        who = read_certificate(certificate)
        try:
            if self._issuers and not self._issuers.signed(certificate):
                raise Denied("FOREIGN_AUTHORITY", "Your certificate was not signed by this platform's own authority.")
            self._admit(who)
            who = self._behind(who, context)
            require_role(who, method)
            CALLER.set(who)
            with self._calls.opened(who, context) as call, self._shares.counted(call), self._shares.turn(call, kind):
                yield call
        except GeneratorExit:
            code = "CANCELLED"
            raise
        except BaseException as error:  # A panic in a library's Rust is no Exception.
            if not context.is_active():
                code = "CANCELLED"
                context.abort(grpc.StatusCode.CANCELLED, "The call was broken off.")
            status = rpc_status.to_status(status_of(error, self._service))
            code = status.code.name
            context.set_trailing_metadata(status.trailing_metadata)
            context.abort(status.code, status.details)
        finally:
            seconds = time.monotonic() - started
            self._durations.record(seconds, {"method": method, "code": code})
            fields = {"method": method, "code": code, "party": who.party, "seconds": round(seconds, 4)}
            fields |= {"person": who.person} if who.person else {}
            _log.log(logging.DEBUG if method.startswith("/grpc.") else logging.INFO, "call", extra={"fields": fields})
