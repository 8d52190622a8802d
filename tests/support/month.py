"""A tiny billing period, and each party's steps in it.

Four contingency resources are scheduled for 10 MW in the intervals 01:05 to 01:20 on the 10th.

| Resource | Price | Each line | Verdicts |
| ALPHA_1  | 1200  | 1000.00   | offline for the first two: 2 BREACH, 2 COMPLIANT |
| ALPHA_2  | 1200  | 1000.00   | on manual for the first two: 2 REVIEW, 2 COMPLIANT |
| BETA_1   | 600   | 500.00    | offline throughout: 4 BREACH |
| BETA_2   | 600   | 500.00    | 4 COMPLIANT, or 4 NO_DATA where its output is left out |

So the gross is 12000.00, and each provider has 2000.00 withheld.
"""

import itertools
from datetime import date, datetime, timedelta

from asmon.compliance.v1 import assessment_pb2, cycle_pb2
from asmon.ingest.v1 import ingest_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._output.terminal import field_text
from asmon_cli._runs import runs
from asmon_kit.calling.client import all_pages
from asmon_kit.market.time import BillingPeriod, parse_time
from asmon_kit.messages.wire import Key
from asmon_kit.party.client import new_id, wait_for

PRICES = {"ALPHA_1": 1200, "ALPHA_2": 1200, "BETA_1": 600, "BETA_2": 600}
CERTIFICATION = (
    "RESOURCE_NAME,PARTICIPANT,GRID,TECHNOLOGY,RATED_MW,RESERVE_TYPE,CERTIFIED_MW,DEADBAND_HZ,DROOP_PCT,EFFECTIVE_FROM"
)
SCHEDULES = "TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,COMMODITY_TYPE,SCHED_MW,PRICE"
DIR = "UNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS"
STATUS = "TIMESTAMP,RESOURCE_NAME,STATUS"
ALL = cycle_pb2.Selection(all=True)
_later_periods = (BillingPeriod(2030, 1).plus(6 * n) for n in itertools.count())


def csv(header, rows):
    return "\n".join([header, *rows]) + "\n"


def instruction_report(first_day, last_day, rows):
    return csv(f"Luzon\n{first_day:%d%b%Y}-{last_day:%d%b%Y}\n{DIR}", rows)


def month_files(day, silent=(), extra=0):
    """`extra` adds resources of GAMMA that are scheduled once, for nothing, and send no data."""
    start = datetime.fromisoformat(f"{day} 01:00")
    times = [start + timedelta(seconds=n) for n in range(0, 1201, 5)]
    others = [f"GAMMA_{n}" for n in range(extra)]
    return {
        "certification": csv(
            CERTIFICATION,
            (f"{name},{name.split('_')[0]},LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{day}" for name in [*PRICES, *others]),
        ),
        "schedules": csv(
            SCHEDULES,
            [f"{time},CLUZ,{name},Fr,10,{price}" for name, price in PRICES.items() for time in times[60::60]]
            + [f"{times[60]},CLUZ,{name},Fr,10,0" for name in others],
        ),
        "mode": csv(
            "TIMESTAMP,RESOURCE_NAME,MODE",
            [f"{start},{name},{'MANUAL' if name == 'ALPHA_2' else 'GCM'}" for name in PRICES]
            + [f"{times[120]},ALPHA_2,GCM"],
        ),
        "status": csv(
            STATUS,
            [f"{start},{name},{'OFFLINE' if name.endswith('1') else 'ONLINE'}" for name in PRICES]
            + [f"{times[120]},ALPHA_1,ONLINE"],
        ),
        "frequency": csv("TIMESTAMP,GRID,FREQUENCY_HZ", (f"{time},LUZON,60.01" for time in times)),
        "output": csv(
            "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW",
            (
                f"{time},{name},{0 if name == 'BETA_1' or (name == 'ALPHA_1' and time < times[120]) else 30.5}"
                for name in PRICES
                if name not in silent
                for time in times
            ),
        ),
    }


class Month:
    def __init__(self, world, period=None):
        self.world, self.period = world, BillingPeriod.parse(period) if period else next(_later_periods)
        self.name, self.day = str(self.period), f"{self.period}-10"
        self.mo, self.so, self.eco = (world.party(party) for party in ("MO", "SO", "ECO"))

    def on(self, months, day, time="09:00"):
        """Moves the clock to a day, some months after the one that the period ends in."""
        self.world.move_to(f"{self.period.plus(months)}-{day:02}T{time}")
        return self

    def key(self, resource, time):
        return Key(resource, "CONTINGENCY", parse_time(f"{self.day}T{time}")).message()

    def pick(self, resource, *times):
        return cycle_pb2.Selection(keys=[self.key(resource, time) for time in times])

    def load(self, **options):
        self.on(0, 27)
        self.revisions = {
            name: self.world.upload(text).revision for name, text in month_files(self.day, **options).items()
        }
        return self

    def log(self, *rows, day=None):
        """Sends a day's Dispatch Instruction Report. In its rows, {day} stands for the day."""
        day = date.fromisoformat(day or self.day)
        self.world.upload(instruction_report(day, day, [row.format(day=day) for row in rows]))
        return self

    def correct_status(self, resource, time, status):
        return self.world.upload(
            csv(STATUS, [f"{self.day} {time}:00,{resource},{status}"]), reason="A correction"
        ).revision

    def correct_owner(self, resource, owner):
        row = f"{resource},{owner},LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{self.day}"
        return self.world.upload(csv(CERTIFICATION, [row]), reason="A correction").revision

    def correct_price(self, resource, php_per_mwh):
        rows = [f"{self.day} 01:{minute:02},CLUZ,{resource},Fr,10,{php_per_mwh}" for minute in (5, 10, 15, 20)]
        return self.world.upload(csv(SCHEDULES, rows), reason="A correction").revision

    def withdraw_data(self, revision):
        request = ingest_pb2.WithdrawSubmissionRequest(request_id=new_id(), revision=revision, reason="Sent in error")
        return self.world.party("OPERATORS").submissions.WithdrawSubmission(request).submission

    def _step(self, method, request_type, **fields):
        return method(request_type(**{"request_id": new_id(), "billing_period": self.name} | fields))

    def assess(self, **fields):
        self.run = runs.await_run(
            self.eco, self._step(self.eco.cycle.AssessPeriod, cycle_pb2.AssessPeriodRequest, **fields).run
        )
        return self.run

    def cycle(self):
        return self.eco.cycle.GetCycle(cycle_pb2.GetCycleRequest(billing_period=self.name)).cycle

    def settled(self):
        """Waits until nothing is on its way between the services, and gives the cycle."""

        def look():
            cycle = self.cycle()
            return None if cycle.handing_over else cycle

        return wait_for("the handover", look, 60)

    def decide(self, selection, outcome="COMPLIANT", reason="Checked the log", clauses=(), **fields):
        fields |= {"selection": selection, "outcome": f"OUTCOME_{outcome}", "reason": reason, "clauses": clauses}
        return self._step(self.eco.cycle.DecideReviews, cycle_pb2.DecideReviewsRequest, **fields).decided_count

    def answer(self, provider, selection=ALL, **fields):
        fields |= {"selection": selection, "text": "The breaker was closed"}
        return self._step(self.world.party(provider).cycle.AnswerFlag, cycle_pb2.AnswerFlagRequest, **fields).answer

    def report_breach(self, selection, clauses=("5.5.3",)):
        fields = {"selection": selection, "clauses": clauses, "reason": "It did not answer our call"}
        return self._step(self.so.cycle.ReportBreach, cycle_pb2.ReportBreachRequest, **fields).reported_count

    def furnish(self):
        return self._step(self.eco.cycle.FurnishResults, cycle_pb2.FurnishResultsRequest)

    def feedback(self, confirms=True, **fields):
        return self._step(self.so.cycle.SubmitFeedback, cycle_pb2.SubmitFeedbackRequest, confirms=confirms, **fields)

    def consolidate(self, pay_undecided=True, **fields):
        return self._step(
            self.eco.cycle.Consolidate,
            cycle_pb2.ConsolidateRequest,
            pay_undecided=pay_undecided,
            reason="Go ahead",
            **fields,
        )

    def consolidated(self, **options):
        self.load(**options).assess()
        self.furnish()
        self.feedback()
        self.consolidate()
        return self

    def standing(self):
        return self.mo.settlement.GetPeriod(settlement_pb2.GetPeriodRequest(billing_period=self.name))

    def issue_now(self, kind, **fields):
        return self._step(
            self.mo.settlement.IssueStatement, settlement_pb2.IssueStatementRequest, kind=f"KIND_{kind}", **fields
        ).statement

    def await_turn(self, kind):
        wait_for(kind, lambda: self.standing().next_kind == settlement_pb2.Statement.Kind.Value(f"KIND_{kind}"), 60)

    def issue(self, kind):
        self.await_turn(kind)
        statement = self.issue_now(kind)
        runs.await_documents(self.mo, statement)
        return statement

    def notified(self, **options):
        """The notices are served on the 1st, two months on."""
        self.consolidated(**options).on(2, 1)
        self.preliminary = self.issue("PRELIMINARY")
        return self

    def case(self, provider):
        return (
            self.world.party(provider).cases.ListCases(cycle_pb2.ListCasesRequest(billing_period=self.name)).cases[-1]
        )

    def _case_step(self, party, name, provider, **fields):
        request = getattr(cycle_pb2, f"{name}Request")(
            **{"request_id": new_id(), "case_id": self.case(provider).case_id} | fields
        )
        return getattr(self.world.party(party).cases, name)(request).case

    def file(self, provider, selection=ALL, grounds="The meter was wrong", **fields):
        return self._case_step(provider, "FileRequest", provider, selection=selection, grounds=grounds, **fields)

    def accept(self, provider):
        return self._case_step(provider, "AcceptNotice", provider)

    def admit(self, provider, **fields):
        return self._case_step("ECO", "AdmitRequest", provider, reason="A typhoon", **fields)

    def rule(self, provider, ruling, selection=ALL):
        return self._case_step(
            "ECO", "DecideRequest", provider, ruling=f"RULING_{ruling}", selection=selection, reason="Weighed"
        )

    def report(self, provider, **fields):
        return self._case_step("ECO", "IssueReport", provider, **fields)

    def amend(self, provider, **fields):
        return self._case_step(provider, "AmendRequest", provider, **fields)

    def withdraw(self, provider):
        return self._case_step(provider, "WithdrawRequest", provider)

    def retract(self, provider):
        return self._case_step(provider, "RetractAcceptance", provider)

    def supersede(self, provider, **fields):
        return self._case_step("ECO", "SupersedeReport", provider, reason="Issued in error", **fields)

    def confirmed(self, *providers):
        """Each accepts its latest notice, and the ECO reports."""
        for provider in providers:
            self.accept(provider)
            self.report(provider)
        self.settled()
        return self

    def again(self):
        """After a correction: a run, a consolidation and its adjustment."""
        self.assess()
        self.consolidate()
        self.settled()
        return self.issue("ADJUSTMENT")

    def set_penalties(self, **tier):
        schedule = {"name": "Made up", "illustrative": True, "tiers": [{"min_breach_count": 1, **tier}]}
        request = settlement_pb2.SetPenaltyScheduleRequest(request_id=new_id(), schedule=schedule)
        self.eco.settlement.SetPenaltySchedule(request)

    def penalties(self):
        request = settlement_pb2.ListPenaltiesRequest(billing_period=self.name)
        return list(all_pages(self.eco.settlement.ListPenalties, request))

    def supersede_penalty(self, case_id, uphold=False):
        request = settlement_pb2.SupersedePenaltyRequest(
            request_id=new_id(), case_id=case_id, reason="Its breaches have changed", uphold=uphold
        )
        return self.eco.settlement.SupersedePenalty(request).penalty

    def standings(self, resource):
        """Of its intervals, in order."""
        return [field_text(verdict, "standing.state") for verdict in self.verdicts(resource_name=resource)]

    def steps(self, party="ECO"):
        """What is due in the cycle, as opposed to the data."""
        return [deadline.step for deadline in self.due(party) if deadline.clause.startswith("7.")]

    def documents(self, kind=None, party="OPERATORS", count=0):
        """Waits until there are at least `count`."""
        request = {"billing_period": self.name, "kind": kind and f"KIND_{kind}"}

        def look():
            found = list(
                all_pages(self.world.party(party).notices.ListDocuments, notices_pb2.ListDocumentsRequest(**request))
            )
            return [found] if len(found) >= count else None

        return wait_for(f"{count} {kind}", look, 60)[0]

    def document_request(self, document):
        return notices_pb2.GetDocumentRequest(document_id=document.document_id)

    def content(self, document):
        return self.eco.notices.GetDocument(self.document_request(document)).document.content

    def verdicts(self, run=None, party="ECO", **filters):
        request = assessment_pb2.ListVerdictsRequest(run_id=(run or self.run).run_id, **filters)
        return list(all_pages(self.world.party(party).assessment.ListVerdicts, request))

    def audit(self, party="ECO", **fields):
        request = cycle_pb2.ListAuditEntriesRequest(**(fields or {"billing_period": self.name}))
        return list(all_pages(self.world.party(party).cycle.ListAuditEntries, request))

    def due(self, party):
        found = all_pages(self.world.party(party).cycle.ListDeadlines, cycle_pb2.ListDeadlinesRequest())
        return [deadline for deadline in found if deadline.billing_period == self.name]
