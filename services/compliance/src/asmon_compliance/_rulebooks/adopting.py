"""Plans an adoption, and records it with its audit entries and its notice."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from sqlmodel import Session, col, func, select

from asmon.compliance.v1 import rulebooks_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._records import documents
from asmon_compliance._records.periods import ITSELF, Act, unclosed_periods
from asmon_compliance._rules import rulebook
from asmon_compliance._rules.rulebook import Editions
from asmon_compliance._runs.in_force import adopted_file, editions_in_force, editions_named
from asmon_compliance._tables import AdoptionRow, CycleRow, DocumentRow, RunRow
from asmon_kit.errors import Invalid, required
from asmon_kit.market.time import BillingPeriod, day_of, long_date, parse_day
from asmon_kit.messages.texts import shortened
from asmon_kit.messages.wire import timestamp

Change = pb.PreviewAdoptionResponse.Change
_PRINTED_CHARACTERS = 200


@dataclass(frozen=True)
class Adopting:
    """A rulebook that is about to be adopted, and the periods that it bears on."""

    name: str
    toml: str
    editions: Editions
    asked_day: date
    first_day: date
    in_force: Editions
    open_cycles: Sequence[CycleRow]
    consolidated_periods: Sequence[str]

    @property
    def basis(self) -> str:
        """Return a digest of what it adopts, and of the rules and runs that it would replace."""
        runs = [(cycle.billing_period, cycle.run_id) for cycle in self.open_cycles]
        facts = self.name, self.toml, self.first_day, self.in_force.model_dump_json(), runs
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    @property
    def change_count(self) -> int:
        """It rises with each decision in those periods."""
        return sum(cycle.change_count for cycle in self.open_cycles)

    @property
    def changes(self) -> list[Change]:
        return list(_changes(self.in_force, self.in_force.followed_by(self.editions, self.first_day)))


def plan(platform: Platform, session: Session, request: pb.AdoptRulebookRequest) -> Adopting:
    required("rulebook", request.rulebook or request.rulebook_toml[:1000])
    toml = request.rulebook_toml or adopted_file(session, request.rulebook)
    editions = editions_named(request.rulebook, toml)
    name, asked_day = editions.editions[0][1].name, parse_day(request.first_day, "first_day")
    if (
        session.exec(select(AdoptionRow).where(AdoptionRow.name == name, AdoptionRow.toml != toml).limit(1)).first()
        and toml
    ):
        raise Invalid("BAD_RULEBOOK", f"name: documents cite another rulebook as {name}; give this one a new name.")
    first_day = max(asked_day, editions.earliest_day)
    later = select(CycleRow).where(CycleRow.billing_period >= str(BillingPeriod.of(first_day)))
    cycles = session.exec(later.order_by(col(CycleRow.billing_period))).all()
    return Adopting(
        name,
        toml,
        editions,
        asked_day,
        first_day,
        editions_in_force(platform, session),
        [cycle for cycle in cycles if not cycle.round],
        [cycle.billing_period for cycle in cycles if cycle.round],
    )


def _changes(before: Editions, after: Editions) -> Iterator[Change]:
    for name, day, old, new in rulebook.changes(before, after):
        yield Change(
            name=name,
            clause=new.clause,
            first_day="" if day == date.min else str(day),
            before=json.dumps(old.value, default=str),
            after=json.dumps(new.value, default=str),
            unit=new.unit,
        )


def _notice(act: Act, opening: str, reason: str, changes: Sequence[Change]) -> notices_pb2.Document:
    table = notices_pb2.PrintedTable(heading="What changes", columns=["Parameter", "From", "Was", "Becomes", "Clause"])
    for each in changes:
        values = (f"{shortened(value, _PRINTED_CHARACTERS)} {each.unit}".strip() for value in (each.before, each.after))
        table.rows.add(cells=[each.name.replace("_", " "), each.first_day or "Any day", *values, each.clause])
    remarks = [
        opening + " It changes no value." * (not changes),
        "A billing period that is consolidated keeps its rulebook, unless the Enforcement and Compliance Office "
        'moves it. Every party can read the rules in full in the console, or by "asmon rulebook in-force".',
    ]
    content = notices_pb2.Content(remarks=remarks, grounds=reason, tables=[table] * bool(changes))
    return notices_pb2.Document(kind=notices_pb2.KIND_RULEBOOK_NOTICE, content=content, person=act.person)


def _record(platform: Platform, now: Act, row: AdoptionRow, detail: str, notice: notices_pb2.Document) -> None:
    """Its notice is numbered in today's period. The audit trail has it there, and in each period that is not closed."""
    session = now.session
    row.order_id = documents.announce(now, platform.jobs, notice).id or 0
    row.last_run_number = session.exec(select(func.max(RunRow.number))).one() or 0
    session.add(row)
    for period in sorted({now.period, *unclosed_periods(session)}):
        Act.now(platform, session, period, now.party).audit("RULEBOOK_ADOPTED", detail, row.reason)


def _row(now: Act, name: str, toml: str, first_day: date | None, reason: str) -> AdoptionRow:
    return AdoptionRow(
        first_day=first_day,
        name=name,
        toml=toml,
        party=now.party,
        person=now.person,
        reason=reason,
        adopt_ms=now.now_ms,
        last_run_number=0,
        order_id=0,
    )


def _today(platform: Platform, session: Session, party: str) -> Act:
    return Act.now(platform, session, BillingPeriod.of(day_of(platform.clock())), party)


def adopt(platform: Platform, session: Session, adopting: Adopting, party: str, reason: str) -> AdoptionRow:
    now = _today(platform, session, party)
    opening = (
        f"The Enforcement and Compliance Office has adopted the rulebook {adopting.name}. "
        f"It judges the trading days from {long_date(adopting.first_day)}."
    )
    row = _row(now, adopting.name, adopting.toml, adopting.first_day, reason)
    detail = f"{adopting.name}, from {adopting.first_day}"
    _record(platform, now, row, detail, _notice(now, opening, reason, adopting.changes))
    return row


def note_the_operators_file(platform: Platform, toml: str) -> None:
    """Record and announce a change of ASMON_RULEBOOK_FILE, as a replica starts."""
    of_the_file = select(col(AdoptionRow.toml)).where(col(AdoptionRow.first_day).is_(None))
    of_the_file = of_the_file.order_by(col(AdoptionRow.id).desc())
    with platform.database.read() as session:
        if (session.exec(of_the_file).first() or "") == toml:
            return
    with platform.database.write() as session:
        if (last := session.exec(of_the_file).first() or "") == toml:
            return
        now, name = _today(platform, session, ITSELF), platform.official_editions.editions[-1][1].name
        did = f"set the rulebook {name}" if toml else "gone back to the built-in rulebooks"
        opening = (
            f"The operator has {did}, for the days for which the Enforcement and Compliance Office has adopted none."
        )
        changes = list(_changes(rulebook.official(last) if last else rulebook.by_date(), platform.official_editions))
        row = _row(now, name, toml, None, "The operator has changed ASMON_RULEBOOK_FILE.")
        _record(platform, now, row, f"{name}, by the operator's setting", _notice(now, opening, "", changes))


def adoption_message(session: Session, row: AdoptionRow) -> pb.Adoption:
    return pb.Adoption(
        rulebook=row.name,
        first_day=str(row.first_day or ""),
        party=row.party,
        person=row.person,
        adopt_time=timestamp(row.adopt_ms),
        reason=row.reason,
        rulebook_toml=row.toml,
        document_id=session.get_one(DocumentRow, row.order_id).document_id,
    )
