"""Who may call each RPC. The contracts say it of their own RPCs, and anything that is not listed is denied."""

from asmon import codes
from asmon.access import access_table

_STANDARD_RPCS = (
    "/grpc.health.v1.Health/Check",
    "/grpc.health.v1.Health/Watch",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
)
"""gRPC's own, which every role may call."""

ACCESS = dict.fromkeys(_STANDARD_RPCS, frozenset(codes.ROLE)) | access_table()
