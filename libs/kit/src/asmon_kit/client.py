"""Calls to a service, each with mutual TLS, a deadline, a trace and retries.

Every RPC is safe to repeat: reads change nothing, and writes replay by their request_id.
"""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, cast

import grpc
from google.rpc import error_details_pb2
from grpc_status import rpc_status
from opentelemetry import propagate, trace
from tenacity import Retrying, retry_if_exception, stop_after_delay, wait_random_exponential

from asmon_kit.tls import Material, TlsFolder

DEADLINE_S = 120.0
LONG_DEADLINE_S = 3600.0
PAGE_SIZE = 1000

_OPTIONS: list[tuple[str, int | str]] = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.lb_policy_name", "round_robin"),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.min_reconnect_backoff_ms", 5000),  # gRPC uses this as the least time allowed for a handshake.
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.dns_min_time_between_resolutions_ms", 2000),
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.max_metadata_size", 1 << 20),
    ("grpc.use_local_subchannel_pool", 1),
    ("SingleThreadedUnaryStream", 1),  # Otherwise each streamed answer starts a thread.
]


def is_transient(error: BaseException) -> bool:
    """Whether the service, or something it needs, is away for now. A server that is stopping cancels its calls."""
    return isinstance(error, grpc.RpcError) and error.code().name in ("UNAVAILABLE", "CANCELLED", "DEADLINE_EXCEEDED")


def refusal_of(error: grpc.RpcError) -> tuple[str, list[tuple[str, str]]]:
    """The stable reason of a failed call, and its (subject, description) details."""
    status = rpc_status.from_call(cast(grpc.Call, error))
    info, invalid, unmet = (
        error_details_pb2.ErrorInfo(),
        error_details_pb2.BadRequest(),
        error_details_pb2.PreconditionFailure(),
    )
    for detail in status.details if status else ():
        _ = detail.Unpack(info) or detail.Unpack(invalid) or detail.Unpack(unmet)
    details = [(item.field, item.description) for item in invalid.field_violations]
    return info.reason, details + [(item.subject, item.description) for item in unmet.violations]


class Connection:
    """Stands in for a channel when a stub is made: `DataServiceStub(connection.channel)`.

    A streamed request is retried only if it can be iterated again, as a list can. A streamed response is retried
    until its first message.
    """

    def __init__(self, address: str, tls_dir: Path, patience_s: float = 15) -> None:
        self._address = address
        self._tls = TlsFolder(tls_dir)
        self._lock = threading.Lock()
        self._open: tuple[Material, grpc.Channel] | None = None
        self._retrying = Retrying(
            retry=retry_if_exception(is_transient),
            wait=wait_random_exponential(0.05, max=1),
            stop=stop_after_delay(patience_s),
            reraise=True,
        )

    @property
    def channel(self) -> grpc.Channel:
        return cast(grpc.Channel, self)

    def close(self) -> None:
        if self._open:
            self._open[1].close()

    def _current(self) -> grpc.Channel:
        """A new channel takes over when the certificate is renewed; calls under way finish on the old one."""
        with self._lock:
            material = self._tls.current()
            if self._open is None or self._open[0] != material:
                local = self._address.startswith(("localhost:", "127.", "ipv4:127."))
                options = [*_OPTIONS, ("grpc.enable_http_proxy", int(not local))]
                if self._address.startswith("ipv4:"):
                    # Replicas given as a list share one certificate name, which is checked against the first.
                    options.append(("grpc.default_authority", self._address[5:].partition(",")[0]))
                self._open = (
                    material,
                    grpc.secure_channel(self._address, grpc.ssl_channel_credentials(*material), options),
                )
            return self._open[1]

    def _method(self, shape: str, path: str, **codecs: Any) -> Callable[..., Any]:
        def attempt(request: Any, timeout: float) -> Any:
            with trace.get_tracer(__name__).start_as_current_span(path, kind=trace.SpanKind.CLIENT):
                carrier: dict[str, str] = {}
                propagate.inject(carrier)
                answer = getattr(self._current(), shape)(path, **codecs)(
                    iter(request) if shape.startswith("stream") else request,
                    timeout=timeout,
                    metadata=tuple(carrier.items()),
                )
                return chain(list(islice(answer, 1)), answer) if shape.endswith("stream") else answer

        def call(request: Any, timeout: float = DEADLINE_S if shape == "unary_unary" else LONG_DEADLINE_S) -> Any:
            if isinstance(request, Iterator):
                return attempt(request, timeout)
            return self._retrying.copy()(attempt, request, timeout)

        return call

    def __getattr__(self, shape: str) -> Callable[..., Any]:
        if shape not in ("unary_unary", "unary_stream", "stream_unary", "stream_stream"):
            raise AttributeError(shape)
        return partial(self._method, shape)


def all_pages(method: Callable[[Any], Any], request: Any) -> Iterator[Any]:
    """The items of every page of a list. They are the first field of each response."""
    request.page_size = PAGE_SIZE
    while True:
        response = method(request)
        yield from getattr(response, response.DESCRIPTOR.fields[0].name)
        if not response.next_page_token:
            return
        request.page_token = response.next_page_token
