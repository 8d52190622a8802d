"""What a job does when it fails: wait for what is away, or be parked."""

import logging
import time
from collections.abc import Callable

import grpc
from tenacity import RetryCallState, Retrying, wait_random_exponential

from asmon_kit.calling.client import HISTORY_LOST, absent_service, is_transient, may_pass_soon, refusal_of
from asmon_kit.errors import Refusal
from asmon_kit.messages.texts import shortened
from asmon_kit.storage.database import DATABASE_AWAY

_log = logging.getLogger(__name__)

_LEAST_TRIES = 3
_PASSING = ("OUT_OF_ORDER", "TOO_MANY_CALLS")
"""Refusals that end by themselves: another job must arrive first, or other calls must end."""


class Parked(Exception):
    """The job cannot succeed as things are."""


def will_pass(error: BaseException) -> bool:
    if isinstance(error, grpc.RpcError):
        return is_transient(error) or refusal_of(error)[0] in _PASSING
    return isinstance(error, DATABASE_AWAY) or (isinstance(error, Refusal) and error.reason == HISTORY_LOST)


def in_words(error: BaseException) -> str:
    if isinstance(error, grpc.RpcError):
        how = "is away" if may_pass_soon(error) else f"answered {refusal_of(error)[0] or error.code().name}"
        text = f"The {absent_service(error)} service {how}: {error.details()}"
    elif isinstance(error, Refusal):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {getattr(error, 'orig', error)}"
    return shortened(text, 500)


class Attempts:
    """One job's. It waits for ever on what will pass, and for `patience_s` on anything else."""

    def __init__(self, patience_s: float, note_error: Callable[[str], None]) -> None:
        self._patience_s, self._note_error = patience_s, note_error
        self._refused_at: list[float] = []
        self._last_error = ""

    def run(self, work: Callable[[], None]) -> None:
        Retrying(wait=wait_random_exponential(0.2, max=10), after=self._after_failure)(work)

    def _after_failure(self, state: RetryCallState) -> None:
        error = state.outcome and state.outcome.exception()
        assert isinstance(error, BaseException)
        if (words := in_words(error)) != self._last_error:
            self._note_error(words)
            self._last_error = words
        self._refused_at = [] if will_pass(error) else [*self._refused_at, time.monotonic()]
        if len(self._refused_at) >= _LEAST_TRIES and self._refused_at[-1] - self._refused_at[0] >= self._patience_s:
            _log.error("A job is parked: %s", words, exc_info=error)
            raise Parked(words)
        _log.warning("A job will be tried again: %s", words, extra={"fields": {"attempt": state.attempt_number}})
