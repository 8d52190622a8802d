"""A billing period that is kept both in asmon and in the model, which must agree. `moves.py` has its steps."""

import csv as csv_format
import io
from collections import Counter
from decimal import Decimal
from itertools import combinations

from asmon.compliance.v1 import assessment_pb2, overview_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._runs import runs
from asmon_kit.data.frames import from_parquet
from asmon_kit.market.time import INTERVAL_MS, stamp
from asmon_kit.messages.wire import millis
from asmon_kit.party.client import wait_for
from tests.support import model
from tests.support.model import GRIDS, ON_MANUAL, TIMES
from tests.support.money_model import Money
from tests.support.month import CERTIFICATION, STATUS, Month, csv

REGIONS = {"LUZON": "CLUZ", "VISAYAS": "CVIS"}
STARTS = dict(zip(TIMES, ("01:00", *TIMES), strict=False))
HEADERS = {"status": STATUS, "price": "TIME_INTERVAL,REGION_NAME,COMMODITY_TYPE,PRICE", "owner": CERTIFICATION}


class LivedMonth:
    def __init__(self, world, period):
        self.world, self.month, self.model = world, Month(world, period), model.Period()
        self.corrections, self.statements, self.penalties, self.stated_round = [], [], {}, 0
        self.is_stale, self.money = True, Money(self.model)

    def load(self):
        day = self.month.day
        seconds = [f"{day} 01:{n // 60:02}:{n % 60:02}" for n in range(0, 901, 5)]
        for header, rows in {
            "TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,COMMODITY_TYPE,SCHED_MW,PRICE": (
                f"{day} {time},{REGIONS[grid]},{plant},Fr,10," for plant, grid in GRIDS.items() for time in TIMES
            ),
            "TIMESTAMP,RESOURCE_NAME,MODE": (
                f"{seconds[0]},{plant},{'MANUAL' if plant == ON_MANUAL else 'GCM'}" for plant in GRIDS
            ),
            "TIMESTAMP,GRID,FREQUENCY_HZ": (f"{time},{grid},60.01" for grid in REGIONS for time in seconds),
            "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW": (f"{time},{plant},30.5" for plant in GRIDS for time in seconds),
        }.items():
            self.world.upload(csv(header, rows))
        self._submit({("owner", plant): "SOUTHCO" if plant == "SOUTH_1" else "NORTHCO" for plant in GRIDS})
        self._submit({("price", grid, time): 1200 if grid == "LUZON" else 600 for grid in REGIONS for time in TIMES})
        self._submit(
            {
                ("status", plant, time): "ONLINE" if plant == ON_MANUAL or time == TIMES[-1] else "OFFLINE"
                for plant in GRIDS
                for time in TIMES
            }
        )

    def _row(self, fact, value):
        match fact:
            case "status", plant, time:
                return f"{self.month.day} {STARTS[time]}:00,{plant},{value}"
            case "price", grid, time:
                return f"{self.month.day} {time},{REGIONS[grid]},Fr,{value}"
            case "owner", plant:
                return f"{plant},{value},{GRIDS[plant]},HYDRO,60,CONTINGENCY,20,0.2,5,{self.month.day}"

    def _submit(self, facts):
        text = csv(HEADERS[next(iter(facts))[0]], (self._row(*each) for each in facts.items()))
        revision = self.world.upload(text, reason="As it was").revision
        self.model.submissions[revision] = facts
        return revision

    def correct(self, fact, value):
        self.corrections.append(self._submit({fact: value}))

    def withdraw_data(self, revision):
        self.month.withdraw_data(revision)
        self.corrections.remove(revision)
        del self.model.submissions[revision]

    def assess(self):
        self.month.assess()
        self.is_stale = False

    def follow_statement(self, statement):
        runs.await_documents(self.month.mo, statement)
        if statement.round > self.stated_round:
            self.stated_round = statement.round
            self._check_notices(statement, self.model.unnotified())
        self.model.state()
        self.money.follow_statement()
        assert self._withheld_lines(statement) == sorted(self.model.withheld.items())
        assert statement.kind != statement.KIND_FINAL or self.model.withheld == self.model.owed_today()
        self.statements.append(statement)

    def _check_notices(self, statement, expected):
        notices = [
            each for each in self.month.documents("NOTICE_OF_BREACH") if each.statement_id == statement.statement_id
        ]
        assert sorted(each.provider for each in notices) == sorted(expected)
        for notice in notices:
            request = notices_pb2.DownloadDocumentRequest(document_id=notice.document_id, annex=True)
            annex = b"".join(response.chunk for response in self.month.eco.notices.DownloadDocument(request))
            listed = [
                ((row["RESOURCE_NAME"], row["TIME_INTERVAL"][11:16]), Decimal(row["WITHHELD_PHP"]))
                for row in csv_format.DictReader(io.StringIO(annex.decode()))
            ]
            assert listed == [(each, self.model.consolidated[each][1]) for each in sorted(expected[notice.provider])]
            self.model.cases[notice.case_id] = model.Case(notice.provider, expected[notice.provider])

    def _withheld_lines(self, statement):
        days = self.month.mo.settlement.ExportLines(
            settlement_pb2.ExportLinesRequest(statement_id=statement.statement_id)
        )
        lines = (line for day in days for line in from_parquet(day.parquet).filter("breached").iter_rows(named=True))
        return sorted(
            (
                (line["resource_name"], stamp(line["interval_end_time"])[11:16]),
                (line["provider"], Decimal(line["withheld_centavos"]) / 100),
            )
            for line in lines
        )

    def intervals_in(self, ranges):
        return [
            (each.first.resource_name, stamp(millis(each.first.interval_end_time) + n * INTERVAL_MS)[11:16])
            for each in ranges
            for n in range(each.interval_count)
        ]

    def first_awaiting(self, deadline):
        """Return an interval of the queue that a deadline is about."""
        asked = overview_pb2.ListFindingGroupsRequest(billing_period=self.month.name, with_a_question=True)
        groups = self.month.eco.overview.ListFindingGroups(asked).finding_groups
        kinds = (
            (deadline.kind, overview_pb2.FindingGroup.QUESTION_REPORT)
            if deadline.kind == deadline.KIND_REVIEW
            else [deadline.kind]
        )
        own = [
            each
            for each in groups
            if (each.answered if deadline.kind == deadline.KIND_ANSWER else each.question in kinds)
        ]
        return own[0].resource_name, stamp(millis(own[0].first_interval_end_time))[11:16]

    def check(self):
        self.cycle = self.month.settled()
        if self.cycle.run_id:
            run = self.month.eco.assessment.GetRun(assessment_pb2.GetRunRequest(run_id=self.cycle.run_id)).run
            self.is_stale = run.stale
        self._check_statements()
        self.check_penalties()
        if self.cycle.run_id:
            self._check_the_overview()

    def check_that_it_can_go_on(self, deadlines):
        """Until the period is finished, one of its deadlines offers an action."""
        due = [each for each in deadlines if each.billing_period == self.month.name and each.kind != each.KIND_DATA]
        self.open_steps = [each for each in due if each.actions and each.clause.startswith("7.")]
        is_finished = self.cycle.state == pb.Cycle.STATE_CLOSED and not any(each.clause for each in due)
        assert self.is_stale or self.open_steps or is_finished, due
        assert all(bool(each.actions) != bool(each.waits_for) for each in due), due

    def _check_statements(self):
        request = settlement_pb2.ListStatementsRequest(billing_period=self.month.name)
        assert list(self.month.mo.settlement.ListStatements(request).statements) == self.statements
        net = Counter()
        for part in (part for statement in self.statements for part in statement.providers):
            amounts = part.amounts
            assert Decimal(amounts.gross_php) == Decimal(amounts.paid_php) + Decimal(amounts.withheld_php)
            net[part.provider] += Decimal(part.change.withheld_php or amounts.withheld_php)
        assert net == self.model.withheld_by_provider()

    def _check_the_overview(self):
        """Its summaries are stored, and must still follow every step: each group stands as its verdicts do."""
        request = overview_pb2.ListPlantStandingsRequest(billing_period=self.month.name)
        net = Counter()
        for plant in self.month.eco.overview.ListPlantStandings(request).plant_standings:
            net[plant.provider] += Decimal(plant.withheld_php)
        assert net == self.model.withheld_by_provider()
        asked = overview_pb2.ListFindingGroupsRequest(billing_period=self.month.name)
        groups = self.month.eco.overview.ListFindingGroups(asked)
        grouped = {
            (group.provider, group.resource_name, end_ms): group.standing
            for group in groups.finding_groups
            for each in group.ranges
            for end_ms in range(
                millis(each.first_interval_end_time), millis(each.last_interval_end_time) + 1, INTERVAL_MS
            )
        }
        verdicts = self.month.verdicts(groups)
        if self.month.cycle().run_id != groups.run_id:
            return self.check()  # Upkeep's run came between the two lists.
        for verdict in verdicts:
            place = verdict.provider, verdict.key.resource_name, millis(verdict.key.interval_end_time)
            assert grouped.get(place, verdict.standing.STATE_PAID) == verdict.standing.state, place

    def check_penalties(self):
        """The schedule fines a case once what is withheld in it."""

        def issued():
            found = self.month.penalties()
            return None if any(each.awaits_schedule for each in found) else [found]

        for penalty in wait_for("the penalties", issued, 60)[0] if self.statements else ():
            case = self.model.cases[penalty.case_id]
            if penalty.penalty_php and case.fined is None:
                case.fined = case.standing
                assert case.is_reported and self.model.is_true_today(case)
                case.penalty_pesos = sum(self.model.withheld[each][1] for each in case.fined)
            assert Decimal(penalty.penalty_php or 0) == case.penalty_pesos
            assert not penalty.penalty_php or penalty.breach_count == len(case.fined)
        fined = [case.fined for case in self.model.cases.values() if case.fined]
        assert all(one.isdisjoint(other) for one, other in combinations(fined, 2))
