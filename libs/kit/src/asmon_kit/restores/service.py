"""The side of the service that is called: HistoryService, and the marks that come and go with a neighbour's calls."""

from collections.abc import Mapping

import grpc

from asmon.common.v1 import history_pb2 as pb
from asmon.common.v1 import history_pb2_grpc
from asmon_kit.restores.history import History, Mark
from asmon_kit.security.identity import caller

KNOWN_MARK_KEY = "asmon-known-mark"
"""In a call's metadata, the latest mark that the caller has seen of the service."""

OWN_MARK_KEY = "asmon-mark"
"""In the metadata of a write, and of an answer, the sender's own latest mark."""


class HistoryService(history_pb2_grpc.HistoryServiceServicer):
    def __init__(self, history: History) -> None:
        self._history = history

    def GetHistory(self, request: pb.GetHistoryRequest, context: grpc.ServicerContext) -> pb.GetHistoryResponse:
        return self._history.answer(request)

    def ReportLosses(self, request: pb.ReportLossesRequest, context: grpc.ServicerContext) -> pb.ReportLossesResponse:
        self._history.keep_report(caller().service, request.losses)
        return pb.ReportLossesResponse()


def admit_neighbour(history: History, metadata: Mapping[str, str]) -> None:
    history.require_as_known(Mark.from_text(metadata[KNOWN_MARK_KEY]), caller().service)
    if OWN_MARK_KEY in metadata:
        history.see(caller().service, Mark.from_text(metadata[OWN_MARK_KEY]))


def send_latest_mark(history: History, context: grpc.ServicerContext) -> None:
    """Call it once the answer is made, so that the mark covers all that the answer rests on."""
    context.set_trailing_metadata(((OWN_MARK_KEY, str(history.latest_mark())),))
