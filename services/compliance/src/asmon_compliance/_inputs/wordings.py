"""The wordings that results have read, and what the ECO has said that they mean."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import sqlalchemy as sa
from sqlmodel import Session, col, func, select

from asmon.compliance.v1 import verdicts_pb2, wordings_pb2
from asmon_compliance._rules.log.wordings import category_key, wording_key
from asmon_compliance._rules.model import Instruction, Meaning
from asmon_compliance._tables import DefinitionRow, ResultWordingRow, RunResultRow, RunRow
from asmon_kit.market.time import day_of
from asmon_kit.messages.wire import Names
from asmon_kit.storage.database import fetch

MEANING: "Names[verdicts_pb2.Meaning.ValueType]" = Names(verdicts_pb2.Meaning)
MAX_WORDING_CHARACTERS = 500


def key_of(wording: str) -> str:
    """Return the name under which a wording is listed and defined."""
    return wording_key(wording)[:MAX_WORDING_CHARACTERS].strip()


@dataclass(frozen=True)
class Definitions:
    """The ECO's words on wordings, as they stand or as they stood when a run was made."""

    newest_first: Sequence[tuple[str, str, Meaning]] = ()

    @classmethod
    def of(cls, session: Session, run: RunRow) -> "Definitions":
        return cls._through(session, run.last_definition)

    @classmethod
    def latest(cls, session: Session) -> "Definitions":
        return cls._through(session, last_definition(session))

    @classmethod
    def _through(cls, session: Session, last: int) -> "Definitions":
        made = select(DefinitionRow).where(col(DefinitionRow.id) <= last)
        rows = session.exec(made.order_by(col(DefinitionRow.id).desc())) if last else ()
        return cls([(row.wording, row.category_key, _meaning_in(row)) for row in rows])

    def applied_to(self, row: Instruction) -> Instruction:
        own = key_of(row.instruction), category_key(row.category)
        for wording, category, meaning in self.newest_first:
            if wording == own[0] and category in ("", own[1]):
                return row if meaning == Meaning.UNKNOWN else replace(row, meaning=meaning)
        return row


def _meaning_in(row: DefinitionRow) -> Meaning:
    return Meaning(MEANING.name(wordings_pb2.Definition.FromString(row.message).meaning))


def last_definition(session: Session) -> int:
    return session.exec(select(func.max(DefinitionRow.id))).one() or 0


def wordings_in(rows: Sequence[Instruction], day: date) -> Iterator[ResultWordingRow]:
    """Yield each wording of the rows that a result has read. Only the rows of its own day are counted."""
    alike: dict[tuple[str, str], list[Instruction]] = {}
    for row in rows:
        alike.setdefault((key_of(row.instruction), category_key(row.category)), []).append(row)
    for (wording, category), own in alike.items():
        yield ResultWordingRow(
            result_id=0,
            wording=wording,
            category_key=category,
            category=own[0].category,
            is_unknown=own[0].meaning == Meaning.UNKNOWN,
            row_count=sum(day_of(row.time) == day for row in own),
            first_ms=own[0].time,
        )


def redefined(session: Session, run_numbers: Collection[int]) -> set[tuple[int, str, date]]:
    """Return the run, resource and day of each result that read a wording which has been defined since its run."""
    is_about_it = sa.and_(
        col(DefinitionRow.wording) == ResultWordingRow.wording,
        sa.or_(col(DefinitionRow.category_key) == "", col(DefinitionRow.category_key) == ResultWordingRow.category_key),
    )
    query = (
        select(col(RunResultRow.run_number), col(RunResultRow.resource_name), col(RunResultRow.day))
        .select_from(RunRow)
        .join(DefinitionRow, col(DefinitionRow.id) > RunRow.last_definition)
        .join(RunResultRow, col(RunResultRow.run_number) == RunRow.number)
        .join(ResultWordingRow, sa.and_(col(ResultWordingRow.result_id) == RunResultRow.result_id, is_about_it))
    )
    if not last_definition(session):
        return set()
    return set(fetch(session, query.where(col(RunRow.number).in_(run_numbers))).tuples())


def is_read(session: Session, definition: DefinitionRow, run_number: int | None = None) -> bool:
    """Say whether a result of a run, or with None of any run, has read a row that a definition is about."""
    query = select(col(ResultWordingRow.id)).filter_by(wording=definition.wording)
    query = query.filter_by(category_key=definition.category_key) if definition.category_key else query
    if run_number is not None:
        query = query.where(RunResultRow.result_id == ResultWordingRow.result_id, RunResultRow.run_number == run_number)
    return session.exec(query.limit(1)).first() is not None
