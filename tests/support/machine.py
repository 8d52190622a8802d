"""Lives two periods in random order, and holds every step against the model."""

import hashlib
import random
from collections import Counter
from functools import partial

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_kit.calling.client import all_pages
from asmon_kit.market.time import DAY_MS, HOUR_MS, BillingPeriod, day_end, iso
from tests.support.lived_month import REGIONS, LivedMonth
from tests.support.model import GRIDS, ON_MANUAL, TIMES
from tests.support.money_moves import MoneyMoves
from tests.support.moves import Moves, unless_refused
from tests.support.people import ACTION, Person

STEPS_TO_FINISH = 80
OWNERS = ("NORTHCO", "SOUTHCO", "NEWCO")
KINDS = ("PRELIMINARY", "ADJUSTMENT", "FINAL")
IN_A_CASE = (
    *("FILE_REQUEST", "ACCEPT_NOTICE", "RETRACT_ACCEPTANCE", "CLAIM_MORE", "ADD_EVIDENCE", "WITHDRAW_REQUEST"),
    *("ADMIT_REQUEST", "COMMENT", "ASK"),
)


class Machine:
    """Tries any step at any time. Many are refused, as they should be."""

    def __init__(self, world, seed):
        self.world, self.chance, first = world, random.Random(seed), BillingPeriod(2030 + seed, 1)
        self.months = [LivedMonth(world, str(period)) for period in (first, first.plus(1))]
        self.officers = [Person(world, "ECO", name) for name in ("First officer", "Second officer")]
        self.now_ms, self.documents, self.open_pages, self.seen = day_end(first.plus(1).last_day), {}, [], Counter()
        self.money = MoneyMoves(world, self.months, random.Random(seed))
        self.wait()
        for lived in self.months:
            lived.load()
            self.money.load(lived)
        self.months[0].month.set_penalties(withheld_multiple="1")
        for lived in self.months:
            lived.assess()
        self.check()

    def wait(self, by_ms=None):
        self.now_ms += by_ms or self.chance.choice([1, 4, 12]) * DAY_MS
        self.world.move_to(iso(self.now_ms))

    def step(self):
        self.wait(HOUR_MS // 60)
        lived, choose = self.chance.choice(self.months), self.chance.choice
        plant, time = choose([name for name in GRIDS if name != ON_MANUAL]), choose(TIMES)
        actions = {
            "do what is due": (10, partial(self.do_what_is_due, lived)),
            "try a step": (14, lambda: self.attempt(lived, self.any_move(lived))),
            "open a page": (4, partial(self.open_a_page, lived)),
            "send an old page": (3, self.send_an_old_page),
            "correct telemetry": (1.5, partial(lived.correct, ("status", plant, time), choose(["ONLINE", "OFFLINE"]))),
            "correct a price": (0.4, partial(lived.correct, ("price", choose([*REGIONS]), time), choose([300, 2400]))),
            "correct an owner": (0.8, partial(lived.correct, ("owner", choose([*GRIDS])), choose(OWNERS))),
            "wait": (0.7, self.wait),
        }
        if lived.corrections:
            actions["withdraw data"] = 1, partial(lived.withdraw_data, choose(lived.corrections))
        (name,) = self.chance.choices(list(actions), [weight for weight, _ in actions.values()])
        print(lived.month.name, name)
        actions[name][1]()
        # A correction can bear on the next period too, and the clock on both.
        self.check_periods(*[lived] if name in ("do what is due", "try a step", "open a page") else self.months)
        if self.money.chance.random() < 0.6:
            self.take_a_step_with_money(lived)

    def take_a_step_with_money(self, lived):
        self.seen[self.money.any_step(lived)] += 1
        self.money.check()

    def moves(self, lived):
        return Moves(lived, self.chance.choice(self.officers))

    def any_move(self, lived):
        moves, choose = self.moves(lived), self.chance.choice
        found = [moves.consolidate(), moves.issue(choose(KINDS)), choose([moves.furnish(), moves.give_feedback()])]
        # The model knows only today's data, so a word on an interval waits for the run that has judged that.
        if not lived.is_stale:
            interval = choose([*GRIDS]), choose(TIMES)
            found += [
                moves.decide(interval, "BREACH"),
                *[moves.decide(interval, "COMPLIANT")] * 2,
                moves.answer(interval),
            ]
            found += [moves.speak_as_the_so(interval, choose([True, False])), moves.report_a_breach(interval)]
        if cases := [name for name, case in lived.model.cases.items() if case.holds - case.taken_back]:
            case = lived.model.cases[case_id := choose(cases)]
            interval = choose(sorted(case.holds - case.taken_back))
            found += [moves.in_a_case(action, case_id) for action in IN_A_CASE]
            found += [moves.file(case_id, interval), moves.reply(case_id), moves.report(case_id)]
            found += [moves.rule(case_id, choose([None, interval]), choose(["STANDS", "LIFTED", "LIFTED"]))] * 2
            found += [moves.supersede(case_id, interval)] * 3 + [moves.supersede_penalty(case_id)]
        return choose(found)

    def attempt(self, lived, move):
        """Whatever is offered succeeds, and whatever succeeds was offered."""
        print("  ", move.name)
        before, page = lived.month.settled(), move.look()
        # A released program sends no token.
        is_taken = bool(
            unless_refused(partial(move.send, page._replace(token="") if self.chance.random() < 0.2 else page))
        )
        has_upkeep_come = lived.month.cycle().run_id != before.run_id
        assert is_taken == page.is_offered or has_upkeep_come, move.name
        self.seen[move.name if is_taken else "refused"] += 1
        return is_taken

    def open_a_page(self, lived):
        """One person leaves a page open. Half the time another then takes the same step."""
        for move in (self.any_move(lived) for _ in range(6)):
            if (page := move.look()).is_offered and page.token:
                self.open_pages.append((lived, move, page))
                if self.chance.random() < 0.5:
                    self.attempt(lived, move)
                return

    def send_an_old_page(self):
        """It goes through only if it still shows what it did."""
        if self.open_pages and not self.open_pages[0][0].is_stale:
            _, move, page = self.open_pages.pop(0)
            print("  ", move.name)
            now = move.look()
            is_taken = unless_refused(partial(move.send, page))
            assert not is_taken or (now.is_offered and now.shown == page.shown), move.name
            self.seen["an old page held" if is_taken else "an old page was refused"] += 1

    def do_what_is_due(self, lived):
        """Takes an action that one of the deadlines offered at the last check. It must not be refused."""
        if lived.is_stale:
            return lived.assess()
        if not lived.open_steps:
            return True
        deadline = self.chance.choice(lived.open_steps)
        assert self.attempt(lived, self.way_to_meet(lived, deadline)), deadline
        return False

    def way_to_meet(self, lived, deadline):
        moves, case_id, choose = self.moves(lived), deadline.case_id, self.chance.choice
        match ACTION.label(choose(deadline.actions)):
            case "FIND_COMPLIANT" | "FIND_BREACH" as action:
                return moves.decide(lived.first_awaiting(deadline), action.removeprefix("FIND_"))
            case "ISSUE_STATEMENT":
                return moves.issue(deadline.step.split()[2].upper())
            case "RULE":
                return moves.rule(case_id, None, choose(["STANDS", "STANDS", "LIFTED"]))
            case "FILE_REQUEST" if self.chance.random() < 0.6:
                return moves.file(case_id, choose(sorted(lived.model.cases[case_id].holds)))
            case "FILE_REQUEST" | "ACCEPT_NOTICE" as action:
                return moves.in_a_case(action, case_id)
            case "ISSUE_REPORT":
                return moves.report(case_id)
            case "REVIEW_PENALTY":
                return moves.supersede_penalty(case_id)
            case action:
                return getattr(moves, action.lower())()

    def check_periods(self, *months):
        for lived in months:
            lived.check()
        self.money.check()
        providers = {case.provider for lived in months for case in lived.model.cases.values() if not case.is_reported}
        lists = (self.world.party(party).cycle.ListDeadlines for party in ["OPERATORS", *sorted(providers)])
        deadlines = [each for method in lists for each in all_pages(method, pb.ListDeadlinesRequest())]
        for lived in months:
            lived.check_that_it_can_go_on(deadlines)
            self.check_the_previews(lived)

    def check_the_previews(self, lived):
        """A preview is its step, not carried out. So each one goes through just where its step is offered."""
        moves, before = Moves(lived, self.officers[0]), lived.month.cycle()
        reports = [moves.report(name) for name, case in lived.model.cases.items() if not case.is_reported]
        pages = {
            move: move.look() for move in (moves.furnish(), moves.consolidate(), *map(moves.issue, KINDS), *reports)
        }
        at_odds = [move.name for move, page in pages.items() if page.is_offered != bool(page.shown)]
        assert not at_odds or lived.month.cycle() != before

    def check(self):
        self.check_periods(*self.months)
        self.check_documents()

    def check_documents(self):
        documents = (document for lived in self.months for document in lived.month.documents())
        now = {each.document_id: (each.pdf_sha256, each.annex_sha256, each.issue_time) for each in documents}
        assert now.items() >= self.documents.items()
        self.documents = now

    def finish(self, lived):
        for _ in range(STEPS_TO_FINISH):
            self.check_periods(lived)
            if self.do_what_is_due(lived):
                break
        assert lived.cycle.state == pb.Cycle.STATE_CLOSED
        assert lived.model.withheld == lived.model.owed_today()
        assert all((case.fined or set()) == case.standing for case in lived.model.cases.values())

    def check_contents(self):
        notices = self.world.party("ECO").notices
        for number, (sha256, *_) in self.documents.items():
            chunks = notices.DownloadDocument(notices_pb2.DownloadDocumentRequest(document_id=number))
            assert hashlib.sha256(b"".join(response.chunk for response in chunks)).hexdigest() == sha256
