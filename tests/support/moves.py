"""Each party's steps in a lived month, as a page gives them: it is looked at, and then its form is sent.

Sending a step follows it in the model, and holds what it did against what its preview showed.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import grpc

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import overview_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_kit.calling.client import refusal_of
from asmon_kit.party.client import new_id
from tests.support.month import ALL
from tests.support.people import named, offered

REFUSALS = ("OUT_OF_ORDER", "NOTHING_SELECTED", "DEADLINE_PASSED", "NOT_FOUND", "OUTDATED")


class Page(NamedTuple):
    is_offered: bool
    token: str = ""
    shown: object = None
    """What a person goes by. A step that is taken on an old page must find it unchanged."""


class Move(NamedTuple):
    name: str
    look: Callable[[], Page]
    send: Callable[[Page], object]


def unless_refused(call):
    try:
        return call() or True
    except grpc.RpcError as error:
        assert refusal_of(error)[0] in REFUSALS, error
        print("  ", error.details())
        return None


def _sum(charges):
    return len(charges), sum(pesos for _, pesos in charges)


def _total(preview, *descriptions):
    own = [each for each in preview.totals if each.description.startswith(descriptions)]
    return sum(each.interval_count for each in own), sum(Decimal(each.amount_php) for each in own)


class Moves:
    def __init__(self, lived, officer):
        self.lived, self.month, self.model, self.officer = lived, lived.month, lived.model, officer
        self._period = {"billing_period": lived.month.name}

    def _call(self, stub, name, **fields):
        return getattr(stub, name)(getattr(pb, f"{name}Request")(request_id=new_id(), **fields))

    def _previewed(self, is_offered, **step):
        """A preview goes through just where its step is offered."""
        asked = overview_pb2.PreviewStepRequest(**step)
        preview = unless_refused(lambda: self.officer.overview.PreviewStep(asked))
        if not (is_offered and preview):
            return Page(is_offered, shown=preview)
        token = preview.preview_token
        for name in ("preview_token", "warnings", "run_id"):
            preview.ClearField(name)
        return Page(True, token, preview)

    def _served_by(self, send, **filters):
        """Send a step, and return the titles of the documents that follow."""
        before = {each.document_id for each in self.month.documents()}
        send()
        self.month.settled()
        new = [each for each in self.month.documents() if each.document_id not in before]
        own = [each for each in new if all(getattr(each, name) == value for name, value in filters.items())]
        return sorted(each.title for each in own if each.kind != notices_pb2.KIND_SPECIFIED_PENALTY)

    def furnish(self):
        def send(page):
            self._call(self.officer.cycle, "FurnishResults", preview_token=page.token, **self._period)
            assert _total(page.shown, "Furnished as breaches") == _sum(self.model.breaches().values())

        def look():
            return self._previewed("FURNISH" in offered(self.officer, **self._period), furnish=self._period)

        return Move("furnish", look, send)

    def give_feedback(self):
        def look():
            return Page("GIVE_FEEDBACK" in offered(self.month.so, **self._period))

        return Move("give feedback", look, lambda _: self.month.feedback())

    def consolidate(self):
        def send(page):
            fields = {"pay_undecided": True, "reason": "Go ahead", "preview_token": page.token}
            count = self._call(self.officer.cycle, "Consolidate", **fields, **self._period).breach_count
            self.model.consolidate()
            new = [self.model.consolidated[each] for own in self.model.unnotified().values() for each in own]
            assert _total(page.shown, "To be withheld") == _sum(new)
            assert _total(page.shown, "To be withheld", "Still in breach") == _sum(self.model.owed_today().values())
            assert count == len(self.model.owed_today())

        def look():
            return self._previewed("CONSOLIDATE" in offered(self.officer, **self._period), consolidate=self._period)

        return Move("consolidate", look, send)

    def issue(self, kind):
        def look():
            is_offered = self.month.standing().next_kind == settlement_pb2.Statement.Kind.Value(f"KIND_{kind}")
            asked = settlement_pb2.PreviewStatementRequest(kind=f"KIND_{kind}", **self._period)
            preview = unless_refused(lambda: self.month.mo.settlement.PreviewStatement(asked))
            return (
                Page(is_offered, preview.preview_token, (preview.statement, preview.documents))
                if preview
                else Page(is_offered)
            )

        def send(page):
            issued = self.month.issue_now(kind, preview_token=page.token)
            self.lived.follow_statement(issued)
            statement, documents = page.shown
            named_now = {name: getattr(issued, name) for name in ("statement_id", "party", "person", "issue_time")}
            expected = settlement_pb2.Statement(**named_now)
            expected.MergeFrom(statement)
            assert issued == expected
            served = [each for each in self.month.documents() if each.statement_id == issued.statement_id]
            kinds = sorted((notices_pb2.Kind.Name(each.kind), each.provider) for each in served)
            assert kinds == sorted((f"KIND_{each.kind}", each.provider) for each in documents)

        return Move(f"issue the {kind}", look, send)

    def _on_an_interval(self, name, action, client, interval, send):
        def look():
            asked = overview_pb2.GetIntervalRequest(key=self.month.key(*interval), **self._period)
            if not (known := unless_refused(lambda: client.overview.GetInterval(asked))):
                return Page(False)
            return Page(action in named(known.actions), known.seen_token, list(known.remarks))

        fields = {"selection": self.month.pick(*interval), **self._period}
        return Move(name, look, lambda page: send(seen_token=page.token, **fields))

    def decide(self, interval, outcome):
        def send(**fields):
            clauses = ["5.4.4"] * (outcome == "BREACH")
            self._call(
                self.officer.cycle,
                "DecideReviews",
                outcome=f"OUTCOME_{outcome}",
                clauses=clauses,
                reason="Seen",
                **fields,
            )
            self.model.decide(interval, outcome)

        return self._on_an_interval("decide", f"FIND_{outcome}", self.officer, interval, send)

    def answer(self, interval):
        client = self.lived.world.party(owner := self.model.owner_today(interval[0]))

        def send(**fields):
            self._call(client.cycle, "AnswerFlag", text="It ran", **fields)
            self.model.answers.add((owner, interval))

        move = self._on_an_interval("answer", "ANSWER", client, interval, send)
        # A provider's page is bound to the data alone.
        return move._replace(look=lambda: move.look()._replace(shown=None))

    def speak_as_the_so(self, interval, confirms):
        send = partial(self._call, self.month.so.cycle, "SubmitFeedback", confirms=confirms, comment="Our log")
        return self._on_an_interval("confirm or dispute", "GIVE_FEEDBACK", self.month.so, interval, send)

    def report_a_breach(self, interval):
        send = partial(self._call, self.month.so.cycle, "ReportBreach", clauses=["5.4.4"], reason="It failed us")
        return self._on_an_interval("report a breach", "REPORT_BREACH", self.month.so, interval, send)

    def in_a_case(self, action, case_id, role="ASP"):
        """Return one of the steps that move no peso by themselves."""
        parties = {"ASP": self.lived.world.party(self.model.cases[case_id].provider), "SO": self.month.so}
        grounds, evidence = {"grounds": "The meter"}, {"attachments": [{"file_name": "log.txt", "content": b"log"}]}
        rpc, fields = {
            "FILE_REQUEST": ("FileRequest", {"selection": ALL, **grounds}),
            "ACCEPT_NOTICE": ("AcceptNotice", {}),
            "RETRACT_ACCEPTANCE": ("RetractAcceptance", {}),
            "CLAIM_MORE": ("AmendRequest", {"selection": ALL, **grounds}),
            "ADD_EVIDENCE": ("AmendRequest", evidence),
            "WITHDRAW_REQUEST": ("WithdrawRequest", {}),
            "ADMIT_REQUEST": ("AdmitRequest", {"reason": "A typhoon"}),
            "COMMENT": ("CommentOnRequest", {"selection": ALL, "text": "Our log"}),
            "ASK": ("AskQuestion", {"asked_of": "ROLE_SO", "text": "Why?", "due_day": "2099-01-01"}),
        }[action]
        client = self.officer if action in ("ADMIT_REQUEST", "ASK") else parties["SO" if action == "COMMENT" else role]
        return Move(
            action,
            lambda: Page(action in offered(client, case_id=case_id)),
            lambda _: self._call(client.cases, rpc, case_id=case_id, **fields),
        )

    def file(self, case_id, interval):
        """Claim one interval, in time or late."""
        client = self.lived.world.party(self.model.cases[case_id].provider)
        fields = {"selection": self.month.pick(*interval), "grounds": "The meter", "is_known_to_be_late": True}
        return Move(
            "file",
            lambda: Page(bool({"FILE_REQUEST", "FILE_LATE_REQUEST"} & offered(client, case_id=case_id))),
            lambda _: self._call(client.cases, "FileRequest", case_id=case_id, **fields),
        )

    def reply(self, case_id):
        def send(_):
            listed = self.month.so.cases.ListCaseEntries(pb.ListCaseEntriesRequest(case_id=case_id))
            number = next(iter(listed.open_question_numbers), 0)
            self._call(self.month.so.cases, "ReplyToQuestion", case_id=case_id, question_number=number, text="So")

        return Move("reply", lambda: Page("REPLY" in offered(self.month.so, case_id=case_id)), send)

    def rule(self, case_id, interval, ruling):
        """With no interval, it is on all that await a ruling."""
        case, selection = self.model.cases[case_id], self.month.pick(*interval) if interval else ALL
        step = {"case_id": case_id, "selection": selection, "ruling": f"RULING_{ruling}", "reason": "Weighed"}

        def is_offered():
            if not interval:
                return "RULE" in offered(self.officer, case_id=case_id)
            asked = overview_pb2.GetIntervalRequest(key=self.month.key(*interval), **self._period)
            known = self.officer.overview.GetInterval(asked)
            return "RULE" in named(known.actions) and known.group.case_id == case_id

        def send(page):
            self._call(self.officer.cases, "DecideRequest", preview_token=page.token, **step)
            entry = self.officer.cases.ListCaseEntries(pb.ListCaseEntriesRequest(case_id=case_id)).entries[-1]
            assert entry.person.startswith(self.officer.name)
            ruled = self.lived.intervals_in(entry.ranges)
            case.rulings |= dict.fromkeys(ruled, ruling)
            if page.shown:
                assert _total(page.shown, "Lifted", "Stands") == _sum([self.model.withheld[each] for each in ruled])

        return Move("rule", lambda: self._previewed(is_offered(), rule=step), send)

    def report(self, case_id):
        case = self.model.cases[case_id]

        def send(page):
            call = partial(self._call, self.officer.cases, "IssueReport", case_id=case_id, preview_token=page.token)
            served = self._served_by(call, case_id=case_id)
            self.model.report(case_id)
            assert self.model.is_true_today(case)
            for description, own in (("Confirmed", case.standing), ("Lifted", case.lifted)):
                assert _total(page.shown, description) == _sum([self.model.withheld[each] for each in own])
            assert served == sorted(each.title for each in page.shown.documents if "Penalty" not in each.title)

        def look():
            return self._previewed(
                "ISSUE_REPORT" in offered(self.officer, case_id=case_id), report={"case_id": case_id}
            )

        return Move("report", look, send)

    def supersede(self, case_id, interval):
        case = self.model.cases[case_id]
        ruling = "STANDS" if interval in case.lifted else "LIFTED"
        step = {"case_id": case_id, "selection": self.month.pick(*interval), "ruling": f"RULING_{ruling}"}

        def send(page):
            call = partial(
                self._call, self.officer.cases, "SupersedeReport", reason="In error", preview_token=page.token
            )
            served = self._served_by(partial(call, **step), case_id=case_id)
            if ruling == "LIFTED":
                case.lifted.add(interval)
            else:
                self.model.take_lift_back(case, interval)
            assert _total(page.shown, "Lift")[0] == 1
            assert ("new Notice" in page.shown.totals[0].description) == (interval in case.taken_back)
            assert served == sorted(each.title for each in page.shown.documents if "Penalty" not in each.title)

        def look():
            can_change = ruling == "LIFTED" or self.model.breaches().get(interval, [None])[0] == case.provider
            is_offered = can_change and "SUPERSEDE_REPORT" in offered(self.officer, case_id=case_id)
            return self._previewed(is_offered, supersede=step)

        return Move("supersede", look, send)

    def supersede_penalty(self, case_id):
        def look():
            asked = settlement_pb2.PreviewPenaltiesRequest(supersede={"case_id": case_id})
            preview = unless_refused(lambda: self.officer.settlement.PreviewPenalties(asked))
            return Page(True, preview.preview_token, list(preview.penalties)) if preview else Page(False)

        def send(page):
            fields = {"case_id": case_id, "reason": "It has changed", "preview_token": page.token}
            self.officer.settlement.SupersedePenalty(
                settlement_pb2.SupersedePenaltyRequest(request_id=new_id(), **fields)
            )
            self.model.cases[case_id].fined = None
            issued = {each.case_id: each.penalty_php for each in self.month.penalties()}
            assert all(issued[each.case_id] == each.penalty_php for each in page.shown)

        return Move("supersede the penalty", look, send)
