"""A health check that speaks mutual TLS, which Kubernetes' own gRPC probe cannot.

Usage: python -m asmon_kit.probe live|ready
"""

import os
import sys
from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from asmon_kit.security.tls import TlsFolder

LIVENESS = "live"


def main() -> int:
    port = os.environ.get("ASMON_LISTEN_ADDRESS", ":50051").rpartition(":")[2]
    credentials = grpc.ssl_channel_credentials(*TlsFolder(Path(os.environ.get("ASMON_TLS_DIR", "tls"))).current())
    request = health_pb2.HealthCheckRequest(service=LIVENESS if sys.argv[1:] == [LIVENESS] else "")
    with grpc.secure_channel(f"localhost:{port}", credentials, [("grpc.enable_http_proxy", 0)]) as channel:
        try:
            status = health_pb2_grpc.HealthStub(channel).Check(request, timeout=4).status  # type: ignore[attr-defined]
        except grpc.RpcError as error:
            print(error.details(), file=sys.stderr)
            return 1
    return int(status != health_pb2.HealthCheckResponse.SERVING)


if __name__ == "__main__":
    sys.exit(main())
