"""Traces, metrics and JSON logs. Nothing leaves the process unless an endpoint is set."""

import json
import logging
import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from datetime import UTC, datetime

from opentelemetry import metrics, propagate, trace
from opentelemetry.sdk.resources import OTELResourceDetector, Resource
from opentelemetry.sdk.trace import TracerProvider


def exports(signal: str, endpoint: str) -> bool:
    """Tell whether TRACES or METRICS have anywhere to go, by `endpoint` or by OpenTelemetry's own variables."""
    names = "OTEL_EXPORTER_OTLP_ENDPOINT", f"OTEL_EXPORTER_OTLP_{signal}_ENDPOINT"
    is_turned_off = os.environ.get(f"OTEL_{signal}_EXPORTER") == "none"
    return not is_turned_off and bool(endpoint or any(map(os.environ.get, names)))


def start_observing(service: str, version: str, endpoint: str, metrics_interval_s: float = 60) -> Callable[[], None]:
    """Set up tracing, and export where there is an endpoint. Returns the function that flushes and stops them."""
    own = Resource.create(
        {"service.name": f"asmon-{service}", "service.version": version, "service.instance.id": str(uuid.uuid4())}
    )
    resource = own.merge(OTELResourceDetector().detect())
    tracing = TracerProvider(resource=resource)
    trace.set_tracer_provider(tracing)
    stopping = ExitStack()
    stopping.callback(tracing.shutdown)
    # The exporters are imported only here, because they would add to every local run's start-up.
    if exports("TRACES", endpoint):
        from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.trace.export import BatchSpanProcessor

        tracing.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(endpoint or None, timeout=3)))
    if exports("METRICS", endpoint):
        from opentelemetry.exporter.otlp.proto.grpc.metric_exporter import OTLPMetricExporter
        from opentelemetry.sdk.metrics import MeterProvider
        from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader

        exporter = OTLPMetricExporter(endpoint or None, timeout=3)
        metering = MeterProvider([PeriodicExportingMetricReader(exporter, metrics_interval_s * 1000)], resource)
        metrics.set_meter_provider(metering)
        stopping.callback(metering.shutdown)
    return stopping.close


def gauge(name: str, description: str, label: str, read: Callable[[], Mapping[str, int]]) -> None:
    """Report `read()`, a count for each value of a label, whenever metrics are exported."""

    def observe(_options: metrics.CallbackOptions) -> Iterable[metrics.Observation]:
        return [metrics.Observation(count, {label: value}) for value, count in read().items()]

    metrics.get_meter("asmon").create_observable_gauge(name, [observe], description=description)


def traceparent() -> str:
    """Return the current trace context, in a form that can be stored."""
    carrier: dict[str, str] = {}
    propagate.inject(carrier)
    return carrier.get("traceparent", "")


class _JsonFormatter(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname,
            "service": self._service,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if (span := trace.get_current_span().get_span_context()).is_valid:
            entry |= {"trace_id": trace.format_trace_id(span.trace_id), "span_id": trace.format_span_id(span.span_id)}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        if record.stack_info:
            entry["stack"] = record.stack_info
        return json.dumps(entry)


def log_as_json(service: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter(service))
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("alembic").setLevel(logging.WARNING)
    # dbos adds its own plain-text handler unless it finds one.
    logging.getLogger("dbos").addHandler(handler)
    logging.getLogger("dbos").propagate = False
