"""WordingService takes and lists the ECO's word on what the log's wordings mean."""

from sqlmodel import Session, col, select

from asmon.compliance.v1 import overview_pb2, wordings_pb2_grpc
from asmon.compliance.v1 import wordings_pb2 as pb
from asmon_compliance._cycle import pending
from asmon_compliance._inputs import wordings
from asmon_compliance._inputs.wordings import MEANING
from asmon_compliance._platform import Platform
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.log.wordings import category_key
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow, DefinitionRow
from asmon_kit.errors import bad_field, required
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.changes import by_whom, outdated
from asmon_kit.messages.paging import Page
from asmon_kit.messages.wire import millis, timestamp
from asmon_kit.security.identity import acting_person, caller
from asmon_kit.serving.server import Context


class WordingService(wordings_pb2_grpc.WordingServiceServicer):
    def __init__(self, platform: Platform) -> None:
        self._platform, self._database = platform, platform.database

    def _checked(self, request: pb.DefineWordingRequest) -> pb.Definition:
        definition = pb.Definition(
            wording=wordings.key_of(request.wording),
            category=request.category.strip().upper(),
            meaning=request.meaning,
            reason=required("reason", request.reason),
            party=caller().party,
            person=acting_person(),
            create_time=timestamp(self._platform.clock()),
        )
        if not MEANING.name(request.meaning):
            raise bad_field("meaning", "is required")
        if definition.category and not category_key(definition.category):
            raise bad_field("category", "must name one, such as MOT LOWER, or be empty for every category")
        if not (definition.wording or category_key(definition.category)):
            raise bad_field("wording", "is required, unless a category says which rows with no wording are meant")
        return definition

    def _latest(self, definition: pb.Definition) -> tuple[str, pb.Definition | None]:
        """Return the number and the terms of the last definition of the same wording, in any category."""
        same = select(DefinitionRow).filter_by(wording=definition.wording).order_by(col(DefinitionRow.id).desc())
        with self._database.read() as session:
            row = session.exec(same).first()
        return (str(row.id), pb.Definition.FromString(row.message)) if row else ("0", None)

    def preview(self, request: pb.DefineWordingRequest) -> overview_pb2.PreviewStepResponse:
        """Say what a definition would do, or refuse it."""
        number, latest = self._latest(definition := self._checked(request))
        said = [f"{_in_words(definition)}.", "Each period that has this wording is then assessed again."]
        said += [f"As it was last defined, {_in_words(latest)}."] if latest else []
        return overview_pb2.PreviewStepResponse(warnings=said, preview_token=number)

    def require_as_previewed(self, request: pb.DefineWordingRequest, token: str) -> None:
        number, latest = self._latest(self._checked(request))
        if latest and number != token:
            who = by_whom(latest.party, latest.person, millis(latest.create_time))
            raise outdated("the preview", [f"{who}: {_in_words(latest)}."])

    def DefineWording(self, request: pb.DefineWordingRequest, context: Context) -> pb.DefineWordingResponse:
        definition = self._checked(request)
        response = self._database.once(
            request, pb.DefineWordingResponse, lambda session: self._define(session, definition)
        )
        for billing_period in response.billing_periods:
            pending.compare_now(self._platform, billing_period)
        return response

    def _define(self, session: Session, definition: pb.Definition) -> pb.DefineWordingResponse:
        row = DefinitionRow(
            wording=definition.wording,
            category_key=category_key(definition.category),
            message=definition.SerializeToString(),
        )
        session.add(row)
        session.flush()
        response = pb.DefineWordingResponse(definition=definition)
        for cycle in session.exec(select(CycleRow).where(CycleRow.run_id != "").order_by(CycleRow.billing_period)):
            if wordings.is_read(session, row, find_run(session, cycle.run_id).number):
                act = Act.now(self._platform, session, BillingPeriod.parse(cycle.billing_period), caller().party)
                act.audit(
                    "WORDING_DEFINED",
                    "A wording of the SO's log has a new meaning",
                    definition.reason,
                    for_operators=_in_words(definition),
                )
                pending.note_change(self._platform, session, cycle)
                response.billing_periods.append(cycle.billing_period)
        if not wordings.is_read(session, row):
            response.warnings.append(
                "No run has read a row with this wording and category. Check its spelling against the run's list."
            )
        return response

    def ListDefinitions(self, request: pb.ListDefinitionsRequest, context: Context) -> pb.ListDefinitionsResponse:
        with self._database.read() as session:
            rows = session.exec(select(DefinitionRow).order_by(col(DefinitionRow.id).desc())).all()
        page, token = Page(request).slice([pb.Definition.FromString(row.message) for row in rows])
        return pb.ListDefinitionsResponse(definitions=page, next_page_token=token)


def _in_words(definition: pb.Definition) -> str:
    under = f" under {definition.category}" if definition.category else ""
    return f'"{definition.wording}"{under} means {MEANING.name(definition.meaning)}'
