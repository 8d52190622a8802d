"""Gathers all that awaits a caller. What an absent service alone knows of is left out, and that is said."""

from sqlmodel import col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._cycle import pending
from asmon_compliance._platform import Platform
from asmon_compliance._questions import elsewhere
from asmon_compliance._questions.in_a_period import questions_in
from asmon_compliance._questions.messages import deadline_message
from asmon_compliance._questions.proposals import open_proposals
from asmon_compliance._records import periods
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process.questions import Kind, Question
from asmon_compliance._tables import CycleRow
from asmon_compliance._upkeep import following
from asmon_kit.calling.client import if_reachable
from asmon_kit.market.time import FOREVER_MS, BillingPeriod
from asmon_kit.security.identity import caller


def due_from_caller(platform: Platform) -> tuple[list[pb.Deadline], set[str]]:
    """Return what is due from the caller, soonest first, and the services that could not be asked.

    A proposal has no date, and comes before all else, as a colleague waits for it.
    """
    found, absent = gather(platform)
    own = (each for each in found if each.owed_by in caller().roles)
    soonest_first = sorted(own, key=lambda each: 0 if each.kind == Kind.PROPOSAL else each.due_ms or FOREVER_MS)
    return [deadline_message(each, platform.clock()) for each in soonest_first], absent


def gather(platform: Platform) -> tuple[list[Question], set[str]]:
    """Return all that awaits the caller, among some questions of others, and the services that could not be asked."""
    roles, provider, absent = caller().roles, caller().provider, set[str]()
    with platform.database.read() as session:
        for period in pending.uncompared_periods(session):
            pending.compare_now(platform, str(period))
        for period in periods.unclosed_periods(session):
            absent |= following.catch_up(platform, period, provider)
    found: list[Question] = []
    with platform.database.read() as session:
        for name in session.exec(select(col(CycleRow.billing_period))).all():
            act = Act.now(platform, session, BillingPeriod.parse(name))
            found += questions_in(platform, act, absent)
    found += elsewhere.parked(platform, platform.jobs.listed(parked_only=True))
    # Each asks another service only once it is read.
    for owed_by, held_elsewhere in (
        ({"ECO"}, elsewhere.penalties(platform)),
        ({"MO"}, elsewhere.claims(platform)),
        ({"MO", "ECO"}, elsewhere.parked_in_settlement(platform)),
        ({"MO", "SO", "ASP"}, elsewhere.data(platform, provider)),
        ({"MO"}, elsewhere.schedules(platform)),
        ({"MO", "SO"}, elsewhere.discrepancies(platform)),
        ({"MO"}, elsewhere.network_reports(platform)),
        *(({"MO", "SO", "ECO"}, open_proposals(each)) for each in platform.list_proposals.values()),
    ):
        with if_reachable(absent):
            found += list(held_elsewhere) if roles & owed_by else []
    return found, absent
