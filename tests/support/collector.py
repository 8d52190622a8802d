"""A collector that takes OTLP over gRPC, and keeps what it is sent."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2, metrics_service_pb2_grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc


class Receiver:
    def __init__(self):
        self.spans, self.metrics = [], {}

    def Export(self, request, context):
        if isinstance(request, trace_service_pb2.ExportTraceServiceRequest):
            for batch in request.resource_spans:
                (service,) = (
                    item.value.string_value for item in batch.resource.attributes if item.key == "service.name"
                )
                self.spans += [
                    (service.removeprefix("asmon-"), span) for scope in batch.scope_spans for span in scope.spans
                ]
            return trace_service_pb2.ExportTraceServiceResponse()
        self.metrics |= {
            metric.name: metric
            for batch in request.resource_metrics
            for scope in batch.scope_metrics
            for metric in scope.metrics
        }
        return metrics_service_pb2.ExportMetricsServiceResponse()

    def gauge(self, name):
        points = self.metrics[name].gauge.data_points if name in self.metrics else []
        return {point.attributes[0].value.string_value: point.as_int for point in points}


@contextmanager
def collecting(host="127.0.0.1", port=0):
    receiver, server = Receiver(), grpc.server(ThreadPoolExecutor(4))
    trace_service_pb2_grpc.add_TraceServiceServicer_to_server(receiver, server)
    metrics_service_pb2_grpc.add_MetricsServiceServicer_to_server(receiver, server)
    receiver.endpoint = f"http://{host}:{server.add_insecure_port(f'{host}:{port}')}"
    server.start()
    try:
        yield receiver
    finally:
        server.stop(0)
