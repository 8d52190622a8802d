"""Whether another service answers at all. Only its health tells a frozen one from a slow one."""

import threading
import time
from collections.abc import Callable

import grpc
from grpc_health.v1 import health_pb2

from asmon_kit.probe import LIVENESS

_ANSWER_WITHIN_S = 2
_ASK_AGAIN_AFTER_S = 0.1
_QUESTION = health_pb2.HealthCheckRequest(service=LIVENESS).SerializeToString()


class Presence:
    """Only the first caller waits to learn that it is away. It is then asked in the background until it is back."""

    def __init__(
        self, channel: Callable[[], grpc.Channel], note_failure: Callable[[grpc.RpcError], None] = lambda _: None
    ) -> None:
        self._channel, self._note_failure = channel, note_failure
        self._lock = threading.Lock()
        self._absence: grpc.RpcError | None = None

    def require(self) -> None:
        """Raise the error that shows the service to be away."""
        if not (absence := self._absence or self._ask()):
            return
        with self._lock:
            if not self._absence:
                self._absence = absence
                threading.Thread(target=self._await_return, daemon=True).start()
        raise absence.with_traceback(None)

    def _ask(self, waits: bool = True) -> grpc.RpcError | None:
        """Even a refusal is an answer."""
        check: grpc.UnaryUnaryMultiCallable[bytes, bytes] = self._channel().unary_unary("/grpc.health.v1.Health/Check")
        try:
            check(_QUESTION, timeout=_ANSWER_WITHIN_S, wait_for_ready=waits)
        except grpc.RpcError as error:
            if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
                return error
        return None

    def _await_return(self) -> None:
        try:
            # A call that waits for a connection is never told why there is none.
            while absence := self._ask(waits=False):
                self._note_failure(absence)
                time.sleep(_ASK_AGAIN_AFTER_S)
        finally:
            self._absence = None
