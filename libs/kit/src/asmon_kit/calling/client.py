"""Calls to a service, each with mutual TLS, a deadline, a trace and retries.

Every RPC is safe to repeat: reads change nothing, and writes replay by their request_id.
"""

import math
import re
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, Protocol, cast

import grpc
from google.rpc import error_details_pb2
from grpc_status import rpc_status
from opentelemetry import propagate, trace
from tenacity import RetryCallState, Retrying, retry_if_exception, wait_random_exponential

from asmon_kit.calling.presence import Presence
from asmon_kit.lock_watch import expect_no_lock
from asmon_kit.security.issuers import trusted_for_servers
from asmon_kit.security.tls import Material, TlsFolder

DEADLINE_S = 120.0
LONG_DEADLINE_S = 3600.0
PAGE_SIZE = 1000
TOKEN_KEY = "asmon-token"
"""The metadata in which the console passes on a person's token."""

TOKEN: ContextVar[str] = ContextVar("token", default="")
"""While it is set, every call carries it."""

ACCESS_TOKEN_KEY, SIGN_IN_KEY = "asmon-access-token", "asmon-sign-in"
BESIDE_THE_TOKEN: ContextVar[tuple[tuple[str, str], ...]] = ContextVar("beside_the_token", default=())
"""More metadata of the same person, under those keys."""

HISTORY_LOST = "HISTORY_LOST"
"""The reason for which services refuse while their databases do not belong together."""

_READS = ("Get", "List", "Read", "Price", "Sign")
"""Between services, an RPC whose name begins otherwise is taken to store something."""

_LEAST_ATTEMPTS = 3
_UNRESOLVED = re.compile("errors resolving|DNS resolution failed|name resolution")
_RESOLVE_AGAIN_AFTER_S = 2
_FAILING = ("INTERNAL", "UNKNOWN", "UNIMPLEMENTED", "RESOURCE_EXHAUSTED")

_OPTIONS: list[tuple[str, int | str]] = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.lb_policy_name", "round_robin"),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.min_reconnect_backoff_ms", 5000),  # gRPC uses this as the least time allowed for a handshake.
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.dns_min_time_between_resolutions_ms", 2000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.max_metadata_size", 1 << 20),
    ("grpc.use_local_subchannel_pool", 1),
    ("SingleThreadedUnaryStream", 1),  # Otherwise each streamed answer starts a thread.
]


def is_transient(error: BaseException) -> bool:
    """Tell whether the service, or something it needs, is away for now. A server that is stopping cancels its calls."""
    return isinstance(error, grpc.RpcError) and error.code().name in ("UNAVAILABLE", "CANCELLED", "DEADLINE_EXCEEDED")


def _details_of(error: grpc.RpcError) -> tuple[Any, Any, Any]:
    status = rpc_status.from_call(cast(grpc.Call, error))
    info, invalid, unmet = (
        error_details_pb2.ErrorInfo(),
        error_details_pb2.BadRequest(),
        error_details_pb2.PreconditionFailure(),
    )
    for detail in status.details if status else ():
        _ = detail.Unpack(info) or detail.Unpack(invalid) or detail.Unpack(unmet)
    return info, invalid, unmet


def refusal_of(error: grpc.RpcError) -> tuple[str, list[tuple[str, str]]]:
    """Return the stable reason of a failed call, and its (subject, description) details."""
    info, invalid, unmet = _details_of(error)
    details = [(item.field, item.description) for item in invalid.field_violations]
    return info.reason, details + [(item.subject, item.description) for item in unmet.violations]


def is_stopped_by_a_loss(error: BaseException) -> bool:
    return is_transient(error) and refusal_of(cast(grpc.RpcError, error))[0] == HISTORY_LOST


def may_pass_soon(error: BaseException) -> bool:
    return is_transient(error) and not is_stopped_by_a_loss(error)


def absent_service(error: grpc.RpcError) -> str:
    """Return the service that failed a call: the one that was called, or one further down that it names."""
    return str(_details_of(error)[0].metadata.get("service") or getattr(error, "called_service", ""))


_FOUND_PRESENT: ContextVar[set[Presence] | None] = ContextVar("found_present", default=None)
"""Set within `if_reachable`: the services that have answered there."""


@contextmanager
def if_reachable(absent: set[str] | None = None) -> Iterator[None]:
    """Pass over an absent service, in calls that an answer can do without.

    Where a service is down, frozen or failing, they do not wait: the rest
    of the block is passed over, and the service's name is added to `absent`.
    """
    outside = _FOUND_PRESENT.set(set())
    try:
        yield
    except grpc.RpcError as error:
        if not is_transient(error) and error.code().name not in _FAILING:
            raise
        if absent is not None:
            absent.add(absent_service(error))
    finally:
        _FOUND_PRESENT.reset(outside)


class _Patience:
    """Counts from the first failure, as a long transfer may break late. A missed deadline counts from the start."""

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._failed_at: float | None = None

    def __call__(self, state: RetryCallState) -> bool:
        self._failed_at = self._failed_at or time.monotonic()
        if state.outcome and _is_past_deadline(state.outcome.exception()):
            return (state.seconds_since_start or 0) >= self._patience_s
        is_over = time.monotonic() - self._failed_at >= self._patience_s
        return is_over and (state.attempt_number >= _LEAST_ATTEMPTS or not self._patience_s)


def _is_past_deadline(error: BaseException | None) -> bool:
    return isinstance(error, grpc.RpcError) and error.code() == grpc.StatusCode.DEADLINE_EXCEEDED


def _resuming(replies: Iterator[bytes], ask_again: Callable[[], Iterator[bytes]]) -> Iterator[bytes]:
    """A broken stream goes on where it was, provided that asking again gives the same replies up to there."""
    count, checksum, count_at_last_break = 0, 0, 0
    while True:
        try:
            for reply in replies:
                count, checksum = count + 1, zlib.crc32(reply, checksum)
                yield reply
            return
        except grpc.RpcError as error:
            if not is_transient(error) or _is_past_deadline(error) or count == count_at_last_break:
                raise
            replies, count_at_last_break, repeated = ask_again(), count, 0
            for reply in islice(replies, count):
                repeated = zlib.crc32(reply, repeated)
            if repeated != checksum:
                raise


class Witness(Protocol):
    """It follows a neighbour's history through the metadata of the calls to it."""

    def metadata(self, is_a_write: bool) -> dict[str, str]: ...

    def answered(self, metadata: Mapping[str, str]) -> None: ...

    def refused(self) -> None: ...


class Connection:
    """Stands in for a channel when a stub is made: `DataServiceStub(connection.channel)`.

    A streamed request is retried only if it can be iterated again, as a list can. A replica that has not answered a
    ping for one and a half times `keepalive_s` is left for another.
    """

    def __init__(
        self,
        address: str,
        tls_dir: Path,
        patience_s: float = 15,
        service: str = "",
        keepalive_s: float = 60,
        authorities_file: Path | None = None,
    ) -> None:
        self._address, self._patience_s, self._service = address, patience_s, service or address
        self._tls_dir, self._tls = tls_dir, TlsFolder(tls_dir)
        self._authorities_file, self._listed = authorities_file, b""
        self.witness: Witness | None = None
        self._lock = threading.Lock()
        self._open: tuple[Material, grpc.Channel] | None = None
        self._replace_at = math.inf
        self._presence = Presence(self._current, self._note_failure)
        self._options = [
            *_OPTIONS,
            *keepalive_options(keepalive_s),
            ("grpc.enable_http_proxy", int(not address.startswith(("localhost:", "127.", "ipv4:127.")))),
        ]
        if address.startswith("ipv4:"):
            # Replicas given as a list share one certificate name, which is checked against the first.
            self._options.append(("grpc.default_authority", address[5:].partition(",")[0]))

    @property
    def channel(self) -> grpc.Channel:
        return cast(grpc.Channel, self)

    def close(self) -> None:
        if self._open:
            self._open[1].close()

    def impatient_copy(self) -> "Connection":
        """Return a new connection to the same service, which tries each call once."""
        return Connection(self._address, self._tls_dir, 0, self._service, authorities_file=self._authorities_file)

    def _material(self) -> Material:
        own = self._tls.current()
        with suppress(OSError):
            self._listed = self._authorities_file.read_bytes() if self._authorities_file else b""
        return own._replace(authority=trusted_for_servers(own, self._listed))

    def _current(self) -> grpc.Channel:
        """A new channel takes over when the certificate is renewed; calls under way finish on the old one."""
        with self._lock:
            material = self._material()
            if self._open is None or self._open[0] != material or time.monotonic() > self._replace_at:
                credentials = grpc.ssl_channel_credentials(*material)
                self._open = material, grpc.secure_channel(self._address, credentials, self._options)
                self._replace_at = math.inf
            return self._open[1]

    def _note_failure(self, error: BaseException | None) -> None:
        """gRPC looks ever more rarely for a name that has no record, as a Service with no ready pod has none.

        It waits for up to two minutes, and has no option for that. A new channel looks at once.
        """
        if isinstance(error, grpc.RpcError) and is_transient(error) and _UNRESOLVED.search(error.details() or ""):
            self._replace_at = min(self._replace_at, time.monotonic() + _RESOLVE_AGAIN_AFTER_S)

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            error.called_service = self._service  # type: ignore[attr-defined]
            if self.witness and is_stopped_by_a_loss(error):
                self.witness.refused()
            raise

    def _patiently(self, attempt: Callable[[], Any], can_repeat: bool) -> Any:
        patience_s = self._patience_s if can_repeat else 0
        if (found_present := _FOUND_PRESENT.get()) is not None:
            patience_s = min(patience_s, 0.01)
            if self._presence not in found_present:
                self._presence.require()
                found_present.add(self._presence)
        retrying = Retrying(
            retry=retry_if_exception(may_pass_soon),
            wait=wait_random_exponential(0.05, max=1),
            stop=_Patience(patience_s),
            after=lambda state: self._note_failure(state.outcome.exception() if state.outcome else None),
            reraise=True,
        )
        return retrying(attempt)

    def _method(self, shape: str, path: str, **codecs: Any) -> Callable[..., Any]:
        streams_replies = shape.endswith("stream")
        parse = codecs.pop("response_deserializer", bytes) if streams_replies else None
        streams_requests, is_witnessed = shape.startswith("stream"), ".HistoryService/" not in path
        is_a_write = not path.rpartition("/")[2].startswith(_READS)

        def attempt(request: Any, timeout: float) -> Any:
            with trace.get_tracer(__name__).start_as_current_span(path, kind=trace.SpanKind.CLIENT):
                carrier = {TOKEN_KEY: token, **dict(BESIDE_THE_TOKEN.get())} if (token := TOKEN.get()) else {}
                propagate.inject(carrier)
                if witness := self.witness if is_witnessed else None:
                    carrier |= witness.metadata(is_a_write)
                method = getattr(self._current(), shape)(path, **codecs)
                sent = iter(request) if streams_requests else request
                if streams_replies:
                    replies = method(sent, timeout=timeout, metadata=tuple(carrier.items()))
                    return chain(list(islice(replies, 1)), replies)
                answer, ended = method.with_call(sent, timeout=timeout, metadata=tuple(carrier.items()))
                if witness:
                    witness.answered(dict(ended.trailing_metadata()))
                return answer

        def parsed(replies: Iterator[bytes]) -> Iterator[Any]:
            with self._naming_failures():
                yield from map(parse or bytes, replies)

        def call(request: Any, timeout: float = DEADLINE_S if shape == "unary_unary" else LONG_DEADLINE_S) -> Any:
            expect_no_lock(path)
            ask = partial(self._patiently, partial(attempt, request, timeout), not isinstance(request, Iterator))
            with self._naming_failures():
                answer = ask()
            if not streams_replies:
                return answer
            # A watch has its own token to resume by.
            can_resume = shape == "unary_stream" and self._patience_s and "/Watch" not in path
            return parsed(_resuming(answer, ask) if can_resume else answer)

        return call

    def __getattr__(self, shape: str) -> Callable[..., Any]:
        if shape not in ("unary_unary", "unary_stream", "stream_unary", "stream_stream"):
            raise AttributeError(shape)
        return partial(self._method, shape)


def keepalive_options(keepalive_s: float) -> list[tuple[str, int]]:
    """Return gRPC's options for a ping after so long a silence, with half as long for its answer."""
    every_ms = round(keepalive_s * 1000)
    return [
        ("grpc.keepalive_time_ms", every_ms),
        ("grpc.keepalive_timeout_ms", every_ms // 2),
        ("grpc.http2.ping_timeout_ms", every_ms // 2),
    ]


def all_pages(method: Callable[[Any], Any], request: Any) -> Iterator[Any]:
    """Yield the items of every page of a list. They are the first field of each response."""
    request.page_size = PAGE_SIZE
    while True:
        response = method(request)
        yield from getattr(response, response.DESCRIPTOR.fields[0].name)
        if not response.next_page_token:
            return
        request.page_token = response.next_page_token
