"""The side of the service that calls. It compares its history with each neighbour's, and tells them all of a loss."""

import logging
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial

import grpc
import sqlalchemy as sa
from opentelemetry import trace

from asmon.common.v1 import history_pb2 as pb
from asmon.common.v1.history_pb2_grpc import HistoryServiceStub
from asmon_kit.calling.client import Connection
from asmon_kit.restores.history import History, Mark
from asmon_kit.restores.losses import Keeper, losses_between
from asmon_kit.restores.service import KNOWN_MARK_KEY, OWN_MARK_KEY

_log = logging.getLogger(__name__)

_COMPARE_EVERY_S = 30
_ANSWER_WITHIN_S = 2


def _unsampled() -> trace.Span:
    """Return a parent under which routine comparisons export no trace."""
    return trace.NonRecordingSpan(trace.SpanContext(secrets.randbits(128), secrets.randbits(64), is_remote=False))


class _Witness:
    """It goes along with the calls to one neighbour."""

    def __init__(self, history: History, name: str, compare: Callable[[], None]) -> None:
        self._history, self._name, self._compare = history, name, compare

    def metadata(self, is_a_write: bool) -> dict[str, str]:
        """A neighbour cannot tell that its caller has been restored, so the caller finds that out before it writes."""
        if is_a_write:
            self._compare()
        known = {KNOWN_MARK_KEY: str(self._history.known_marks().get(self._name, Mark()))}
        return known | {OWN_MARK_KEY: str(self._history.latest_mark())} if is_a_write else known

    def answered(self, metadata: Mapping[str, str]) -> None:
        if OWN_MARK_KEY in metadata:
            self._history.see(self._name, Mark.from_text(metadata[OWN_MARK_KEY]))

    def refused(self) -> None:
        self._history.may_have_changed.set()


class Neighbours:
    def __init__(self, history: History) -> None:
        self._history = history
        self._connections: dict[str, Connection] = {}

    def add(self, name: str, connection: Connection) -> None:
        self._connections[name], stub = connection, HistoryServiceStub(connection.channel)
        connection.witness = _Witness(self._history, name, partial(self._compare, name, stub))

    def _compare(self, name: str, stub: HistoryServiceStub, **deadline: float) -> None:
        """Find the losses between this service and one neighbour, and tell that neighbour of all that it has found."""
        me, ask = self._history.service, partial(stub.GetHistory, **deadline)  # type: ignore[arg-type]
        try:
            found, theirs = losses_between(Keeper(me, self._history.answer), Keeper(name, ask))
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNIMPLEMENTED:  # Release 1.1.0 leaves no marks.
                return
            raise
        reported = defaultdict(pb.HistoryLosses, self._history.reported())
        # Nothing calls up the chain, so what a neighbour has found by itself is fetched.
        if theirs.reported[name] != reported[name]:
            self._history.keep_report(name, theirs.reported[name].losses)
        before = list(reported[me].losses)
        elsewhere = [loss for loss in before if name not in (loss.service, loss.witness)]
        losses = sorted([*elsewhere, *found], key=lambda loss: (loss.service, loss.witness))
        if losses != before:
            self._history.keep_report(me, losses)
            self._history.may_have_changed.set()
        if losses != list(theirs.reported[me].losses):
            stub.ReportLosses(pb.ReportLossesRequest(losses=losses), **deadline)  # type: ignore[arg-type]

    def _compare_all(self) -> bool:
        """Tell whether all were reached. It connects afresh, so that an absence leaves no trace in others' calls."""
        reached = 0
        for name, usual in self._connections.items():
            with trace.use_span(_unsampled()), closing(usual.impatient_copy()) as fresh:
                try:
                    self._compare(name, HistoryServiceStub(fresh.channel), timeout=_ANSWER_WITHIN_S)
                    reached += 1
                except (grpc.RpcError, sa.exc.SQLAlchemyError) as error:
                    _log.debug("The history of %s cannot be compared now: %s", name, error)
        return reached == len(self._connections)

    def start(self, stopping: threading.Event) -> None:
        """Compare now, before the service serves, and then from time to time."""
        if self._connections:
            threading.Thread(target=self._watch, args=[self._compare_all(), stopping], daemon=True).start()

    def _watch(self, all_reached: bool, stopping: threading.Event) -> None:
        all_reached_at = time.monotonic()
        while not stopping.is_set():
            if all_reached:
                self._history.may_have_changed.wait(_COMPARE_EVERY_S)
                all_reached_at = time.monotonic()
            # One that is just starting should be told at once. One that stays away is tried less often.
            time.sleep(min(0.1 + (time.monotonic() - all_reached_at) / 20, 2))
            self._history.may_have_changed.clear()
            all_reached = self._compare_all()
