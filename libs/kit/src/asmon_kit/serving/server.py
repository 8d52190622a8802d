"""A service's process: its settings, database, server, health, reflection and clean shutdown."""

import argparse
import gc
import logging
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, NoReturn, TypeVar, cast

import grpc
import sqlalchemy as sa
from grpc_health.v1 import health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from opentelemetry import trace
from opentelemetry.instrumentation.grpc import filters, server_interceptor
from pydantic import ValidationError
from tenacity import Retrying, retry_if_exception_type, stop_after_delay, wait_fixed

from asmon.common.v1 import common_pb2, common_pb2_grpc, history_pb2_grpc, sign_ins_pb2_grpc, transfer_pb2_grpc
from asmon_kit.calling.client import Connection, keepalive_options
from asmon_kit.errors import Refusal
from asmon_kit.market.clock import Clock, make_clock
from asmon_kit.messages.wire import ROLE, timestamp
from asmon_kit.observability import exports, gauge, log_as_json, start_observing
from asmon_kit.restores.history import History
from asmon_kit.restores.neighbours import Neighbours
from asmon_kit.restores.service import HistoryService
from asmon_kit.security.access import ACCESS
from asmon_kit.security.identity import Caller, caller
from asmon_kit.security.issuers import Issuers
from asmon_kit.security.tls import TlsFolder
from asmon_kit.serving import quotas
from asmon_kit.serving.gate import Gate
from asmon_kit.serving.health import Health
from asmon_kit.serving.memory import keep_freed_memory
from asmon_kit.serving.shares import MAX_THREADS
from asmon_kit.serving.sign_outs import SignOuts
from asmon_kit.serving.stopping import stop_when_asked
from asmon_kit.serving.transfer import Routes, TransferService
from asmon_kit.settings import ServiceSettings, problems_of
from asmon_kit.storage.database import Database

Settings = TypeVar("Settings", bound=ServiceSettings)
Context = grpc.ServicerContext

_READ_AHEAD_BYTES = 512 << 10
"""What a call may send before it is asked for it. gRPC would let each queued call send 4 MiB or more."""

_log = logging.getLogger(__name__)


@dataclass
class Service(Generic[Settings]):
    """What a service's `wire` function builds on."""

    name: str
    version: str
    settings: Settings
    database: Database
    clock: Clock
    server: grpc.Server
    stopping: threading.Event
    neighbours: Neighbours | None = None
    admit_job: Callable[[], None] = lambda: None
    """It raises while no job may go on."""

    def connect(self, address: str, service: str = "") -> grpc.Channel:
        settings = self.settings
        connection = Connection(address, settings.tls_dir, 5, service, settings.keepalive_s, settings.authorities_file)
        if self.neighbours and service:
            self.neighbours.add(service, connection)
        return connection.channel


class _Info(common_pb2_grpc.InfoServiceServicer):
    def __init__(self, service: Service[Any]) -> None:
        self._service = service

    def GetInfo(self, request: common_pb2.GetInfoRequest, context: Context) -> common_pb2.GetInfoResponse:
        known = ACCESS["/asmon.common.v1.InfoService/GetInfo"]
        return common_pb2.GetInfoResponse(
            service=self._service.name,
            version=self._service.version,
            party=caller().party,
            person=caller().person,
            roles=[ROLE.number(role) for role in sorted(caller().roles & known)],
            current_time=timestamp(self._service.clock()),
        )


def _trace_sql(database: Database) -> None:
    """Give each query a span, but only inside a trace, so that polling starts none."""
    from opentelemetry.instrumentation.sqlalchemy import SQLAlchemyInstrumentor
    from opentelemetry.sdk.trace import TracerProvider, sampling

    main = trace.get_tracer_provider()
    assert isinstance(main, TracerProvider)
    children_only = TracerProvider(sampling.ParentBased(sampling.ALWAYS_OFF), main.resource, shutdown_on_exit=False)
    children_only.add_span_processor(main._active_span_processor)
    SQLAlchemyInstrumentor().instrument(engine=database.engine, tracer_provider=children_only)


def _token_reader(settings: ServiceSettings) -> Callable[..., Caller] | None:
    if not (settings.oidc_issuer or settings.local_signer_file):
        return None
    from asmon_kit.security.people import Tokens

    return Tokens(settings).bearer


def _new_server(
    name: str, settings: ServiceSettings, max_request_mib: int, sign_outs: SignOuts, history: History
) -> grpc.Server:
    gate = Gate(
        settings.blocked_file,
        service=name,
        blocked_file_optional=settings.blocked_file_optional,
        issuers=Issuers(settings.tls_dir, settings.authorities_file),
        idle_timeout_s=settings.idle_timeout_s,
        max_request_mib=max_request_mib,
        bearer_of=_token_reader(settings),
        sign_outs=sign_outs,
        history=history,
    )
    return grpc.server(
        ThreadPoolExecutor(MAX_THREADS),
        interceptors=[server_interceptor(filter_=filters.negate(filters.health_check())), gate],
        options=[
            ("grpc.max_receive_message_length", max_request_mib << 20),
            ("grpc.so_reuseport", 0),
            ("grpc.http2.bdp_probe", 0),
            ("grpc.http2.lookahead_bytes", _READ_AHEAD_BYTES),
            ("grpc.http2.max_frame_size", 4 << 20),
            # A caller that has died without a word is found by pings, even on a quiet watch.
            *keepalive_options(settings.idle_timeout_s * 2 / 3),
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.http2.min_ping_interval_without_data_ms", 500),
            # Clients reconnect now and then, and so find new replicas and renewed certificates.
            ("grpc.max_connection_age_ms", 300_000),
        ],
    )


def _add_common_services(service: Service[Any], routes: Routes, sign_outs: SignOuts, history: History) -> None:
    sign_ins_pb2_grpc.add_SignInServiceServicer_to_server(sign_outs, service.server)
    history_pb2_grpc.add_HistoryServiceServicer_to_server(HistoryService(history), service.server)
    common_pb2_grpc.add_InfoServiceServicer_to_server(_Info(service), service.server)
    transfer_pb2_grpc.add_TransferServiceServicer_to_server(TransferService(routes), service.server)
    names = {path.split("/")[1] for path in ACCESS if path in routes.handlers or path.startswith("/grpc.")}
    health = Health(service.database, service.stopping, {service.name, *names}, service.settings.min_free_mib << 20)
    health_pb2_grpc.add_HealthServicer_to_server(health, service.server)
    reflection.enable_server_reflection(names, service.server)
    gauge("asmon.ready", "1 while the replica is ready", "service", lambda: {service.name: int(health.is_ready())})
    gauge(
        "asmon.history.lost",
        "1 while a loss stops it",
        "service",
        lambda: {service.name: int(bool(history.reported()))},
    )


def _serve(
    name: str,
    version: str,
    settings: Settings,
    database: Database,
    wire: Callable[[Service[Settings]], None],
    max_request_mib: int,
) -> None:
    clock, sign_outs, history = make_clock(settings.clock_file), SignOuts(database), History(name, database)
    database.before_a_step = partial(quotas.charge, settings, clock)
    routes = Routes(_new_server(name, settings, min(max_request_mib, settings.max_request_mib), sign_outs, history))
    server, neighbours = cast(grpc.Server, routes), Neighbours(history)
    service = Service(
        name, version, settings, database, clock, server, threading.Event(), neighbours, history.admit_job
    )
    stop_when_asked(service.stopping, settings.exit_with_stdin)
    if settings.blocked_file and not settings.blocked_file_optional:
        settings.blocked_file.read_text(encoding="utf-8-sig")
    wire(service)
    _add_common_services(service, routes, sign_outs, history)
    history.stops_writes = True
    neighbours.start(service.stopping)
    server.add_secure_port(settings.listen_address, TlsFolder(settings.tls_dir).server_credentials())
    gc.freeze()
    gc.enable()
    server.start()
    _log.info("Serving on %s", settings.listen_address, extra={"fields": {"version": service.version}})
    while not service.stopping.wait(1):
        pass
    server.stop(settings.shutdown_grace_s).wait()
    _log.info("Stopped")


def run_service(
    package: ModuleType,
    settings_type: type[Settings],
    wire: Callable[[Service[Settings]], None],
    max_request_mib: int = 17,
) -> NoReturn:
    """Run a service until SIGTERM, or only migrate its database."""
    name, version = package.__name__.removeprefix("asmon_"), package.__version__
    parser = argparse.ArgumentParser(f"python -m {package.__name__}", description=package.__doc__)
    parser.add_argument("command", nargs="?", choices=["serve", "migrate"], default="serve")
    parser.add_argument("--version", action="version", version=f"asmon-{name} {version}")
    only_migrate = parser.parse_args().command == "migrate"
    try:
        settings = settings_type()
    except ValidationError as error:
        sys.exit(problems_of(error))
    keep_freed_memory()
    log_as_json(name, settings.log_level)
    stop_observing = start_observing(name, version, settings.otlp_endpoint, settings.metrics_interval_s)
    exit_code = 0
    try:
        database = Database(
            settings.database_url or f"sqlite:///{name}.sqlite",
            Path(package.__path__[0], "migrations"),
            settings.database_connections,
            settings.lock_silence_s,
        )
        if exports("TRACES", settings.otlp_endpoint):
            _trace_sql(database)
        if only_migrate or settings.migrate_on_start:
            patiently = Retrying(
                retry=retry_if_exception_type(sa.exc.OperationalError),
                wait=wait_fixed(0.5),
                stop=stop_after_delay(20),
                reraise=True,
            )
            patiently(database.migrate)
        if not only_migrate:
            _serve(name, version, settings, database, wire, max_request_mib)
        database.engine.dispose()
    except Exception as error:
        expected = isinstance(error, OSError | Refusal | sa.exc.SQLAlchemyError)
        _log.error("Cannot serve: %s", error, exc_info=not expected)
        exit_code = 1
    stop_observing()
    # Work that is still retrying is durable, and resumes on the next start; its threads must not hold the exit.
    os._exit(exit_code)
