"""Flags (ASMM 7.2.1): what each provider is to be told of its breaches, and what is to be taken back.

A flag stands until a later one supersedes it. One with a breach that has fallen is superseded by one that lists what
is left, so the flags that stand always give the breaches of today that no case holds.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from sqlmodel import Session, col, select

from asmon.common.v1 import common_pb2
from asmon.notices.v1 import notices_pb2
from asmon_compliance._records import documents, history
from asmon_compliance._records.history import Row
from asmon_compliance._records.records import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._rules.model import BREACH
from asmon_compliance._rules.process.standing import History
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow, FlagRow, RunRow, ServedFlagRow
from asmon_compliance._verdicts.findings import findings_of
from asmon_kit.market.time import BillingPeriod, day_of
from asmon_kit.messages.wire import Key
from asmon_kit.queues.jobs import Jobs

JOB = "deliver_flags"
Charge = tuple[str, Key]
"""A provider, and one of its intervals."""


@dataclass(frozen=True)
class Flag:
    """A flag that no later one has superseded."""

    id: int
    provider: str
    round: int
    breaches: Mapping[Key, common_pb2.Breach]
    evidence: Sequence[str]
    served: ServedFlagRow | None

    @property
    def is_withdrawn(self) -> bool:
        return bool(self.served and self.served.kept_back is not None)

    def unconsolidated(self, past: History[Key]) -> list[Key]:
        """Once a breach is consolidated, its case tells the provider what becomes of it."""
        return [key for key in self.breaches if all(each.round <= self.round for each in past.of(self.provider, key))]


def standing_flags(session: Session, billing_period: str) -> Iterator[Flag]:
    query = select(FlagRow, ServedFlagRow).outerjoin(ServedFlagRow, col(ServedFlagRow.flag_id) == FlagRow.id)
    rows = session.exec(query.where(FlagRow.billing_period == billing_period).order_by(col(FlagRow.id))).all()
    superseded = {number for row, _ in rows for number in row.supersedes or ()}
    for row, served in rows:
        if row.id and row.id not in superseded:
            request = notices_pb2.IssueDocumentRequest.FromString(row.request)
            breaches = {Key.of(breach.key): breach for breach in request.breaches}
            yield Flag(row.id, request.document.provider, row.round, breaches, row.evidence or (), served)


def awaited_datasets(row: Row, today: date) -> set[str]:
    """Return what an undecided breach waits for: data that is owed, and data that could clear it and is not yet due."""
    if row["decision"] or row["outcome"] != BREACH:
        return set()
    return {*row["owed_datasets"].split(), *[row["awaited_dataset"]] * (row["first_day_to_flag"] > str(today))}


def flag(act: Act, run: RunRow) -> Sequence[FlagRow]:
    """Take back the flagged breaches that have fallen, and flag those of which their provider has not been told."""
    today, past = day_of(act.now_ms), history.history_of(act.session, str(act.period))
    found, findings = history.findings_by_key(act.session, run), findings_of(act.session, run, act.period)
    to_flag = {
        (breach.provider, key): breach
        for breach in findings.breaches
        if breach.provider and not awaited_datasets(found[key := Key.of(breach.key)], today)
        if not past.holding(breach.provider, key)
    }
    flags = list(standing_flags(act.session, str(act.period)))
    told = {charge for each in flags for charge in _told_in(each, past, to_flag, found)}
    orders = _Orders(act, documents.content_of(findings), found)

    for provider in sorted({each.provider for each in flags}):
        own = [each for each in flags if each.provider == provider and not each.is_withdrawn]
        _take_back(orders, run, provider, {each.id: each for each in own}, past, to_flag)
    untold = defaultdict(list)
    for (provider, key), breach in to_flag.items():
        if (provider, key) not in told:
            untold[provider].append(breach)
    for provider, breaches in sorted(untold.items()):
        orders.add(provider, breaches)
        act.audit("BREACHES_FLAGGED", describe([Key.of(breach.key) for breach in breaches]), provider=provider)

    later = [row["first_day_to_flag"] for row in found.values() if row["first_day_to_flag"] > str(today)]
    act.cycle().next_flag_day = date.fromisoformat(min(later)) if later else None
    act.session.add_all(orders.rows)
    act.session.flush()
    return orders.rows


def serve_new_flags(act: Act, jobs: Jobs) -> None:
    if flag(act, find_run(act.session, act.cycle().run_id)):
        jobs.enqueue(act.session, JOB, billing_period=str(act.period))


def periods_with_flags_due(session: Session, today: date) -> list[BillingPeriod]:
    """Return the periods with a breach that has waited for data which has now fallen due."""
    names = session.exec(select(col(CycleRow.billing_period)).where(col(CycleRow.next_flag_day) <= today))
    return [BillingPeriod.parse(name) for name in names]


def _told_in(flag: Flag, past: History[Key], to_flag: Collection[Charge], found: Mapping[Key, Row]) -> Iterator[Charge]:
    """A flag that the ECO has withdrawn keeps a breach back only while that lasts, on the evidence that it flagged."""
    keys = flag.unconsolidated(past)
    if flag.served and flag.served.kept_back is not None:
        listed = list(flag.breaches)
        flag.served.kept_back = [
            place
            for place in flag.served.kept_back
            if (flag.provider, listed[place]) in to_flag
            and found[listed[place]]["evidence_digest"] == flag.evidence[place]
        ]
        keys = list({listed[place] for place in flag.served.kept_back}.intersection(keys))
    return ((flag.provider, key) for key in keys)


class _Orders:
    """The flags that one step orders from notices."""

    def __init__(self, act: Act, content: notices_pb2.Content, found: Mapping[Key, Row]) -> None:
        self.act, self._content, self._found = act, content, found
        self.rows: list[FlagRow] = []

    def add(
        self,
        provider: str,
        breaches: Sequence[common_pb2.Breach],
        taken_back: Sequence[common_pb2.Breach] = (),
        supersedes: Sequence[int] = (),
    ) -> None:
        period = str(self.act.period)
        document = notices_pb2.Document(
            kind=notices_pb2.KIND_BREACH_FLAG,
            billing_period=period,
            provider=provider,
            content=self._content,
            person=self.act.person,
            supersede_reason="Intervals that were flagged are taken back." if supersedes else "",
        )
        request = notices_pb2.IssueDocumentRequest(document=document, breaches=breaches, lifted=taken_back)
        self.rows.append(
            FlagRow(
                billing_period=period,
                request=request.SerializeToString(),
                round=self.act.cycle().round,
                evidence=[self._found[Key.of(breach.key)]["evidence_digest"] for breach in breaches],
                supersedes=list(supersedes),
            )
        )


def _take_back(
    orders: _Orders,
    run: RunRow,
    provider: str,
    flags: Mapping[int, Flag],
    past: History[Key],
    to_flag: Mapping[Charge, common_pb2.Breach],
) -> None:
    superseded, left, fallen = list[int](), set[Key](), dict[Key, common_pb2.Breach]()
    for number, each in flags.items():
        keys = each.unconsolidated(past)
        if gone := [key for key in keys if (provider, key) not in to_flag and not past.holding(provider, key)]:
            superseded.append(number)
            left |= {key for key in keys if (provider, key) in to_flag}
            fallen |= {key: each.breaches[key] for key in gone}
    if fallen:
        verdicts = history.verdicts_on(orders.act.session, run, history.units_of(fallen))
        for key, breach in fallen.items():
            breach.decision_reason = _why_it_fell(provider, verdicts.get(key), run)
        orders.add(provider, [to_flag[provider, key] for key in sorted(left)], list(fallen.values()), superseded)
        orders.act.audit("FLAGS_TAKEN_BACK", describe(sorted(fallen)), provider=provider)


def _why_it_fell(provider: str, today: Row | None, run: RunRow) -> str:
    if today is None:
        return "It no longer has a reserve schedule."
    if today["provider"] != provider:
        return "The register no longer names this provider as the owner."
    if today["decision"]:
        return "The ECO decided that it is no breach."
    if today["outcome"] == BREACH:
        return "It rests on data that has not come. If that data bears it out, it is flagged again."
    return f"Assessed again in {run.run_id}, it is {today['outcome']}."
