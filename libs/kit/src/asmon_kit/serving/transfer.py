"""TransferService: any reply, in parts."""

from collections.abc import Iterator, Mapping
from typing import Any

import grpc

from asmon.common.v1 import transfer_pb2 as pb
from asmon.common.v1 import transfer_pb2_grpc
from asmon_kit.errors import bad_field
from asmon_kit.messages.replies import chunks_of
from asmon_kit.security.identity import caller
from asmon_kit.serving.gate import parsed, require_role


class Routes:
    """Stands in for a server when servicers are added to it, and remembers the handler of each RPC."""

    def __init__(self, server: grpc.Server) -> None:
        self._server = server
        self.handlers: dict[str, Any] = {}

    def add_registered_method_handlers(self, service: str, handlers: Mapping[str, Any]) -> None:
        self.handlers |= {f"/{service}/{name}": handler for name, handler in handlers.items()}
        self._server.add_registered_method_handlers(service, handlers)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._server, name)


class TransferService(transfer_pb2_grpc.TransferServiceServicer):
    def __init__(self, routes: Routes) -> None:
        self._routes = routes

    def ReadInParts(
        self, request: pb.ReadInPartsRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.ReadInPartsResponse]:
        handler = self._routes.handlers.get(request.method)
        if not handler or handler.request_streaming or request.method.endswith("/ReadInParts"):
            raise bad_field("method", "must be the path of another RPC of this service that takes one request")
        require_role(caller(), request.method)
        inner = parsed(request.request, handler.request_deserializer, caller())
        answer = (handler.unary_stream or handler.unary_unary)(inner, context)
        for reply in answer if handler.response_streaming else [answer]:
            *first, last = [*chunks_of(reply.SerializeToString())] or [b""]
            yield from (pb.ReadInPartsResponse(chunk=chunk) for chunk in first)
            yield pb.ReadInPartsResponse(chunk=last, ends_reply=True)
