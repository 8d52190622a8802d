"""EvidenceService gives bundles, workbooks and second opinions."""

from collections.abc import Iterator

from sqlmodel import Session, select

from asmon.compliance.v1 import cycle_pb2, evidence_pb2_grpc
from asmon.compliance.v1 import evidence_pb2 as pb
from asmon_compliance._api.case_service import CaseService
from asmon_compliance._cases import gathering
from asmon_compliance._evidence.bundles import Bundle, file_name_of
from asmon_compliance._evidence.recordings import MAX_RECORDING_BYTES, read_recording
from asmon_compliance._evidence.second_opinions import second_opinion
from asmon_compliance._evidence.subjects import own_result, run_for, subject_of
from asmon_compliance._platform import Platform
from asmon_compliance._records.cases import check_attachments, find_attachment, find_case
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process.case import Case
from asmon_compliance._runs.runs import finished_run
from asmon_compliance._tables import AnswerRow, CaseRow, CycleRow
from asmon_kit.errors import NotFound, required
from asmon_kit.market.time import iso, trading_day
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.replies import chunks_of
from asmon_kit.messages.wire import Key
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context


def _files_of(session: Session, recording: pb.Recording, provider: str | None) -> list[cycle_pb2.Attachment]:
    """`provider` limits those that are on record to its own cases and answers."""
    check_attachments(recording.files, held=len(recording.attached))
    files = list(recording.files)
    for each in recording.attached:
        owner = session.exec(select(CaseRow.provider).filter_by(case_id=each.owner_id)).first()
        owner = owner or session.exec(select(AnswerRow.provider).filter_by(answer_id=each.owner_id)).first()
        if owner is None or provider not in (None, owner):
            raise NotFound(f"case or answer {each.owner_id!r}")
        files.append(found := find_attachment(session, each.owner_id, each.sha256))
        found.file_name = each.file_name or found.file_name
        if sum(len(file.content) for file in files) > MAX_RECORDING_BYTES:
            break  # It is refused as too large.
    return files


def _how_it_was_read(recording: pb.Recording, files: list[cycle_pb2.Attachment]) -> str:
    stated = [f"{field.name} {value}" for field, value in recording.options.ListFields()]
    return (
        f"It was read from {', '.join(file.file_name for file in files)}{''.join(f', with {each}' for each in stated)}."
    )


class EvidenceService(evidence_pb2_grpc.EvidenceServiceServicer):
    def __init__(self, platform: Platform, cases: CaseService) -> None:
        self._platform, self._database, self._cases = platform, platform.database, cases

    def ExportBundle(self, request: pb.ExportBundleRequest, context: Context) -> Iterator[pb.ExportBundleResponse]:
        with self._database.read() as session:
            subject = subject_of(session, request)
        bundle = Bundle(self._platform, subject)
        yield pb.ExportBundleResponse(file_name=bundle.file_name)
        yield from (pb.ExportBundleResponse(chunk=chunk) for chunk in bundle.chunks())
        yield pb.ExportBundleResponse(signed=bundle.is_signed)

    def ExportWorkbook(
        self, request: pb.ExportWorkbookRequest, context: Context
    ) -> Iterator[pb.ExportWorkbookResponse]:
        from asmon_compliance._workbooks.workbook import workbook_of  # XlsxWriter would slow every start.

        key = Key.of(request.key)
        with self._database.read() as session:
            run = run_for(session, request.run_id, day := trading_day(key.interval_end_time))
            result = own_result(session, run, key.resource_name, day)
        content = workbook_of(self._platform, run, result, key)
        words = key.resource_name, key.reserve_type.lower(), iso(key.interval_end_time)[:16].replace(":", "")
        yield pb.ExportWorkbookResponse(file_name=f"{file_name_of(*words)}.xlsx")
        yield from (pb.ExportWorkbookResponse(chunk=chunk) for chunk in chunks_of(content))

    def _opinion(
        self, run_id: str, asked: pb.Recording, provider: str | None
    ) -> tuple[pb.SecondOpinion, list[cycle_pb2.Attachment]]:
        resource = canonical_name(required("resource_name", asked.resource_name))
        with self._database.read() as session:
            run, files = finished_run(session, run_id), _files_of(session, asked, provider)
        recording = read_recording(self._platform, resource, files, asked.options)
        return second_opinion(self._platform, run, resource, recording, provider), files

    def GetSecondOpinion(self, request: pb.GetSecondOpinionRequest, context: Context) -> pb.GetSecondOpinionResponse:
        opinion, _ = self._opinion(request.run_id, request.recording, caller().provider)
        return pb.GetSecondOpinionResponse(second_opinion=opinion)

    def EnterSecondOpinion(
        self, request: pb.EnterSecondOpinionRequest, context: Context
    ) -> pb.EnterSecondOpinionResponse:
        worked_out: list[tuple[pb.SecondOpinion, list[cycle_pb2.Attachment]]] = []

        def first() -> None:
            with self._database.read() as session:
                case = find_case(session, request.case_id)
                run_id = session.get_one(CycleRow, case.billing_period).run_id
            worked_out.append(self._opinion(run_id, request.recording, case.provider))

        def step(act: Act, case: Case) -> pb.EnterSecondOpinionResponse:
            ((opinion, files),) = worked_out
            entry = gathering.enter_second_opinion(
                act, case, opinion, files, _how_it_was_read(request.recording, files)
            )
            return pb.EnterSecondOpinionResponse(entry=entry)

        return self._cases.take(request, pb.EnterSecondOpinionResponse, step, first)
