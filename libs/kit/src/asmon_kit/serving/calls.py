"""The calls that are open. One is ended when its caller keeps it waiting for too long, or is shut out meanwhile."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import grpc

from asmon_kit.errors import Away, Idle, Refusal
from asmon_kit.security.identity import Caller

_LOOK_EVERY_S = 0.5


class OpenCall:
    def __init__(self, who: Caller, context: grpc.ServicerContext) -> None:
        self.who, self._context = who, context
        self.waiting_since: float | None = None
        """Since when it has waited for its caller to send or to read."""
        self.received_bytes = 0
        self._is_inside_grpc = False
        self._ending: Refusal | None = None
        self._news = threading.Event()
        self.until_it_ends = ExitStack()
        context.add_callback(self.wake)

    def wake(self) -> None:
        self._news.set()

    def end(self, cause: Refusal) -> None:
        """A thread that waits inside gRPC is freed only by cancelling, and then the caller hears no reason."""
        self._ending = self._ending or cause
        self.wake()
        if self._is_inside_grpc:
            self._context.cancel()

    def require_open(self) -> None:
        if self._ending:
            raise self._ending
        if not self._context.is_active():
            raise Away("SERVICE_UNAVAILABLE", "The call was broken off.")

    def wait_until(self, is_so: Callable[[], bool]) -> None:
        """Whoever makes it so must call `wake`."""
        while True:
            self._news.clear()
            self.require_open()
            if is_so():
                return
            self._news.wait()

    def rest_until(self, time_s: float) -> None:
        while (left_s := time_s - time.monotonic()) > 0:
            self._news.clear()
            self.require_open()
            self._news.wait(left_s)

    @contextmanager
    def waiting_for_caller(self, inside_grpc: bool = True) -> Iterator[None]:
        self.waiting_since, self._is_inside_grpc = time.monotonic(), inside_grpc
        try:
            yield
        finally:
            self.waiting_since, self._is_inside_grpc = None, False

    def received(self, messages: Iterator[bytes]) -> Iterator[bytes]:
        """Yield a stream's messages. Another thread reads one ahead, so that an ended call can still say why."""
        reader = ThreadPoolExecutor(1)
        try:
            coming = reader.submit(next, messages, None)
            while True:
                with self.waiting_for_caller(inside_grpc=False):
                    coming.add_done_callback(lambda _: self.wake())
                    self.wait_until(coming.done)
                if (message := coming.result()) is None:
                    return
                coming = reader.submit(next, messages, None)
                self.received_bytes += len(message)
                yield message
        finally:
            reader.shutdown(wait=False)


CALL: ContextVar[OpenCall] = ContextVar("call")


def require_open() -> None:
    """Raise if the call has ended.

    It is for a servicer that waits, as a watch does. It raises once the call should end.
    """
    if call := CALL.get(None):
        call.require_open()


class OpenCalls:
    def __init__(self, idle_timeout_s: float, admit: Callable[[Caller], None]) -> None:
        self._idle_timeout_s, self._admit = idle_timeout_s, admit
        self._calls: set[OpenCall] = set()
        threading.Thread(target=self._watch, daemon=True).start()

    @contextmanager
    def opened(self, who: Caller, context: grpc.ServicerContext) -> Iterator[OpenCall]:
        self._calls.add(call := OpenCall(who, context))
        CALL.set(call)
        try:
            with call.until_it_ends:
                yield call
        finally:
            self._calls.remove(call)

    def _watch(self) -> None:
        while True:
            time.sleep(_LOOK_EVERY_S)
            calls, now = self._calls.copy(), time.monotonic()
            refusals = {who: self._refusal_of(who) for who in {call.who for call in calls}}
            for call in calls:
                if refusal := refusals[call.who]:
                    call.end(type(refusal)(refusal.reason, str(refusal)))
                elif now - (call.waiting_since or now) > self._idle_timeout_s:
                    message = f"Nothing came for {self._idle_timeout_s:g} s, so the call is ended. Nothing is stored."
                    call.end(Idle("CALL_IDLE", message))

    def _refusal_of(self, who: Caller) -> Refusal | None:
        try:
            self._admit(who)
        except Refusal as refusal:
            return refusal
        return None
