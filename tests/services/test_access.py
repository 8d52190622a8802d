import re
from datetime import timedelta

import grpc
import polars as pl
import psutil
import pytest
from google.protobuf import descriptor_pool, message_factory
from grpc_health.v1 import health_pb2
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon.compliance.v1 import assessment_pb2, cycle_pb2
from asmon.ingest.v1 import ingest_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._local_stack.authority import Authority
from asmon_cli._runs import runs
from asmon_kit.calling.client import Connection, refusal_of
from asmon_kit.party.client import SERVICES, new_id
from asmon_kit.security.access import ACCESS
from asmon_kit.security.identity import read_certificate
from asmon_kit.security.tls import TlsFolder
from tests.support.month import ALL, Month
from tests.support.world import refused

ROLES = [name.removeprefix("ROLE_") for name in common_pb2.Role.keys()[1:]]


def methods_of(world, service):
    """Every RPC that the service's reflection names."""
    stub = reflection_pb2_grpc.ServerReflectionStub(world.party("ECO").connections[service].channel)
    (answer,) = stub.ServerReflectionInfo([reflection_pb2.ServerReflectionRequest(list_services="")])
    for served in answer.list_services_response.service:
        yield from descriptor_pool.Default().FindServiceByName(served.name).methods


def outcome(channel, method):
    path, request = (
        f"/{method.containing_service.full_name}/{method.name}",
        message_factory.GetMessageClass(method.input_type)(),
    )
    try:
        call = channel.stream_stream(path)(iter([request.SerializeToString()]), timeout=1.5 if "Watch" in path else 20)
        next(call, None)
        call.cancel()
    except grpc.RpcError as error:
        return refusal_of(error)[0] or error.code().name
    return "OK"


def channel_with(world, service, folder=None):
    authority = TlsFolder(world.folder.certificate("ECO")).current().authority
    own = TlsFolder(folder).current()[1:] if folder else ()
    return grpc.secure_channel(
        world.addresses[service], grpc.ssl_channel_credentials(authority, *own), [("grpc.enable_http_proxy", 0)]
    )


@pytest.fixture(scope="module")
def month(world):
    month = Month(world).notified(silent=["BETA_2"])
    month.decide(ALL, reason="About ALPHA_2")
    month.file("ALPHA", attachments=[{"file_name": "ALPHA.txt", "content": b"x"}])
    month.rule("ALPHA", "STANDS")
    month.report("ALPHA")
    month.documents("CONFIRMATION_OF_BREACH", count=1)
    return month


@pytest.mark.extended
def test_every_rpc_against_every_role_no_certificate_and_a_foreign_one(world, month, tmp_path):
    folders = {role: world.folder.authority.issue(f"walker {role}", [role]) for role in [*ROLES, "STRANGER"]}
    folders["ASP ECO"] = world.folder.authority.issue("walker both", ["ASP", "ECO"])
    foreign, seen = Authority(tmp_path).issue("ECO", ["ECO"]), set()
    for service in SERVICES:
        methods = {
            f"/{method.containing_service.full_name}/{method.name}": method for method in methods_of(world, service)
        }
        seen |= methods.keys()
        for role, folder in folders.items():
            with channel_with(world, service, folder) as channel:
                found = {path: outcome(channel, method) for path, method in methods.items()}
            denied = {path for path, reason in found.items() if reason == "ROLE_NOT_ALLOWED"}
            assert denied == {path for path in methods if role not in ACCESS.get(path, ())}, role
            assert not {"INTERNAL", "UNKNOWN", "UNIMPLEMENTED", "UNAVAILABLE"} & set(found.values()), found
        plain = grpc.insecure_channel(world.addresses[service], [("grpc.enable_http_proxy", 0)])
        for channel in (channel_with(world, service), channel_with(world, service, foreign), plain):
            with channel:
                assert {outcome(channel, method) for method in methods.values()} == {"UNAVAILABLE"}
    assert seen - ACCESS.keys() <= {
        f"/grpc.health.v1.Health/{m.name}" for m in health_pb2.DESCRIPTOR.services_by_name["Health"].methods
    }
    assert ACCESS.keys() <= seen


def test_a_provider_sees_nothing_of_another_in_lists_and_streams(world, month):
    beta, run_id = world.party("BETA"), month.run.run_id
    month.correct_status("ALPHA_1", "01:15", "OFFLINE")
    later = month.assess()
    statement = settlement_pb2.GetStatementRequest(statement_id=month.preliminary.statement_id)
    answers = [
        beta.data.ListResources(ingest_pb2.ListResourcesRequest(first_day=month.day, last_day=month.day)),
        beta.assessment.ListVerdicts(assessment_pb2.ListVerdictsRequest(run_id=run_id)),
        beta.assessment.ListVerdicts(assessment_pb2.ListVerdictsRequest(run_id=run_id, provider="ALPHA")),
        beta.assessment.ListVerdicts(assessment_pb2.ListVerdictsRequest(run_id=run_id, resource_name="ALPHA_1")),
        beta.assessment.ListStaleResults(assessment_pb2.ListStaleResultsRequest(run_id=run_id)),
        list(
            beta.assessment.CompareRuns(
                assessment_pb2.CompareRunsRequest(before_run_id=run_id, after_run_id=later.run_id)
            )
        ),
        [rows.rows() for _, rows in runs.verdict_days(beta, later)],
        beta.cases.ListCases(cycle_pb2.ListCasesRequest()),
        month.audit("BETA"),
        month.due("BETA"),
        beta.settlement.GetStatement(statement),
        beta.settlement.ListStatements(settlement_pb2.ListStatementsRequest()),
        beta.settlement.ListPenalties(settlement_pb2.ListPenaltiesRequest()),
        month.documents(party="BETA"),
        next(beta.notices.WatchDocuments(notices_pb2.WatchDocumentsRequest(), timeout=5)),
    ]
    assert [answer for answer in answers if "ALPHA" in str(answer)] == []
    assert sum("BETA" in str(answer) for answer in answers) >= 9
    assert beta.settlement.GetStatement(statement).statement.amounts.gross_php == "4000.00"
    assert beta.assessment.GetRun(assessment_pb2.GetRunRequest(run_id=run_id)).run.counts == assessment_pb2.Counts(
        breach=4, no_data=4
    )
    (day,) = beta.settlement.ExportLines(settlement_pb2.ExportLinesRequest(statement_id=statement.statement_id))
    assert set(pl.read_parquet(day.parquet)["provider"]) == {"BETA"}


def test_another_providers_things_answer_exactly_as_things_that_do_not_exist(world, month):
    beta, case = world.party("BETA"), month.case("ALPHA")
    for real, unreal, calls in (
        (
            case.case_id,
            "CASE-2001-01-0001",
            [
                lambda name: beta.cases.GetCase(cycle_pb2.GetCaseRequest(case_id=name)),
                lambda name: beta.cases.AcceptNotice(cycle_pb2.AcceptNoticeRequest(request_id=new_id(), case_id=name)),
                lambda name: beta.cases.FileRequest(cycle_pb2.FileRequestRequest(request_id=new_id(), case_id=name)),
                lambda name: beta.cases.GetAttachment(
                    cycle_pb2.GetAttachmentRequest(case_id=name, sha256=case.attachments[0].sha256)
                ),
                lambda name: month.audit("BETA", case_id=name),
            ],
        ),
        (
            case.notice_id,
            "NOB-2001-01-0001",
            [
                lambda name: beta.notices.GetDocument(notices_pb2.GetDocumentRequest(document_id=name)),
                lambda name: beta.notices.DownloadDocument(notices_pb2.DownloadDocumentRequest(document_id=name)),
                lambda name: beta.notices.WatchDocuments(notices_pb2.WatchDocumentsRequest(resume_token=name)),
                lambda name: beta.notices.AcknowledgeDocument(
                    notices_pb2.AcknowledgeDocumentRequest(request_id=new_id(), document_id=name)
                ),
            ],
        ),
        (
            "ALPHA_1",
            "NOBODY_1",
            [
                lambda name: beta.assessment.ExplainVerdicts(
                    assessment_pb2.ExplainVerdictsRequest(run_id=month.run.run_id, keys=[month.key(name, "01:05")])
                )
            ],
        ),
    ):
        for call in calls:
            said = []
            for name in (real, unreal):
                with refused("NOT_FOUND") as caught:
                    call(name)
                said.append(caught.value.details().replace(name, "X"))
            assert said[0] == said[1]


def test_certificates_are_renewed_and_parties_shut_out_without_a_restart(world, tmp_path):
    def who(connection):
        return common_pb2_grpc.InfoServiceStub(connection.channel).GetInfo(common_pb2.GetInfoRequest()).party

    address, folder = world.addresses["notices"], world.folder.certificate("GAMMA")
    connection = Connection(address, folder, patience_s=0)
    old_serial = read_certificate((folder / "tls.crt").read_bytes()).serial
    assert who(connection) == "GAMMA"
    for line in ("gamma", f"serial:{old_serial:x}"):
        world.folder.blocked_file.write_text(f"{line}\n")
        with refused("PARTY_BLOCKED"):
            who(connection)
    world.folder.certificate("GAMMA", renew=True)
    assert who(connection) == "GAMMA"
    world.folder.blocked_file.write_text("")

    world.folder.authority.issue("notices", ["NOTICES"], serves=True, life=-timedelta(minutes=1))
    with pytest.raises(grpc.RpcError, match="expired"):
        who(Connection(address, folder, patience_s=0))
    world.folder.certificate("notices", renew=True)
    assert who(Connection(address, folder, patience_s=0)) == who(connection) == "GAMMA"
    (world.folder.certificate("notices") / "tls.key").write_bytes((folder / "tls.key").read_bytes())
    assert who(Connection(address, folder, patience_s=0)) == "GAMMA"
    world.folder.certificate("notices", renew=True)


def test_a_local_stack_listens_on_loopback_only(world):
    sockets = [
        socket for process in world.processes.values() for socket in psutil.Process(process.pid).net_connections()
    ]
    listening = [socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN]
    assert len(listening) == 4
    assert all(re.fullmatch(r"(::ffff:)?127\.0\.0\.1", address) for address in listening)
