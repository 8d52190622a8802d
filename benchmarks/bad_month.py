"""A month in which 30% of all intervals are findings, from the run to the final statement, beside one with 0.4%.

docs/performance.md explains it.
"""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Annotated, Any
from urllib.parse import urljoin

import requests
import typer

from asmon.compliance.v1 import cycle_pb2, overview_pb2, verdicts_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._local_stack.local_console import StackWithConsole, sign_in_link
from asmon_cli._output import terminal
from asmon_kit.calling.client import all_pages
from asmon_kit.market.clock import set_clock
from asmon_kit.market.time import INTERVAL_MS, ONE_DAY, iso
from asmon_kit.messages.wire import RESERVE_TYPE, Key, millis
from asmon_kit.party.client import new_id, wait_for
from benchmarks import measures
from benchmarks.market import PERIOD
from benchmarks.spells import write_month

TARGET_MS, TARGET_RATIO = 300, 2
LIMITS_GIB = {"ingest": 3, "compliance": 2, "settlement": 2, "notices": 1, "console": 1}
"""The manifests' memory limits."""

_REPEATS = 9
_NAME = str(PERIOD)


class _Month:
    """Takes each party's steps, and times them."""

    def __init__(self, stack: StackWithConsole, clock: Path) -> None:
        self._stack, self._clock, self._client = stack, clock, stack.client()
        self.figures: measures.Figures = {}
        self._browsers: dict[str, tuple[requests.Session, str]] = {}

    def _await_jobs(self) -> None:
        for _ in range(2):
            measures.await_jobs(self._client)
            self._cycle()

    def _cycle(self) -> cycle_pb2.Cycle:
        return self._client.cycle.GetCycle(cycle_pb2.GetCycleRequest(billing_period=_NAME)).cycle

    def _step(self, name: str, take: Callable[[], object]) -> None:
        """Time a step together with the jobs that follow from it."""
        with measures.timed(self.figures, f"{name}_s"):
            take()
            self._await_jobs()

    def _time(self, name: str, act: Callable[[int], object]) -> None:
        taken_ms = []
        for number in range(_REPEATS):
            started = time.perf_counter()
            act(number)
            taken_ms.append((time.perf_counter() - started) * 1000)
            measures.await_jobs(self._client)
        self.figures[f"{name}_ms"] = median(taken_ms)

    def _open(self, party: str, path: str) -> None:
        if party not in self._browsers:
            browser, link = requests.Session(), sign_in_link(self._stack.folder, party)
            browser.trust_env = False
            self._browsers[party] = browser, urljoin(link, browser.get(link, allow_redirects=False).headers["Location"])
        browser, home = self._browsers[party]
        browser.get(urljoin(home, path)).raise_for_status()

    def _time_pages(self, stage: str, party: str, paths: dict[str, str]) -> None:
        for name, path in paths.items():
            self._time(f"{stage}_{name}", lambda _, path=path: self._open(party, path))  # type: ignore[misc]

    def _groups(self, **filters: Any) -> list[overview_pb2.FindingGroup]:
        asked = overview_pb2.ListFindingGroupsRequest(billing_period=_NAME, page_size=5, **filters)
        return list(self._client.overview.ListFindingGroups(asked).finding_groups)

    def _look_around(self, stage: str, provider: str, case_id: str = "") -> None:
        group = self._groups(provider=provider)[0]
        period = f"periods/{_NAME}/"
        pages = {"home": "", "period": period, "plants": f"{period}plants", "findings": f"{period}findings"}
        pages |= {"plant": f"{period}plants/{group.resource_name}", "interval": period + _address_of(group)}
        if case_id:
            asked = cycle_pb2.GetCaseRequest(case_id=case_id, without_intervals=True)
            notice_id = self._client.cases.GetCase(asked).case.notice_id
            self._stack.client(provider).notices.GetDocument(notices_pb2.GetDocumentRequest(document_id=notice_id))
            pages |= {"case": f"cases/{case_id}", "notice": f"documents/{notice_id}"}
        self._time_pages(f"{stage}_provider", provider, pages)
        self._time_pages(stage, "ECO", {"queue": f"{period}queue"})

    def _decide(self, key: Key) -> None:
        asked = cycle_pb2.DecideReviewsRequest(
            request_id=new_id(),
            billing_period=_NAME,
            selection=cycle_pb2.Selection(keys=[key.message()]),
            outcome=verdicts_pb2.OUTCOME_COMPLIANT,
            reason="The meter was right.",
        )
        self._client.cycle.DecideReviews(asked)

    def _issue(self, kind: str) -> None:
        asked = settlement_pb2.IssueStatementRequest(request_id=new_id(), billing_period=_NAME, kind=f"KIND_{kind}")  # type: ignore[arg-type]
        self._step(f"{kind.lower()}_statement", lambda: self._client.settlement.IssueStatement(asked))

    def assess(self) -> None:
        """With the shipped settings, the run starts by itself once the clock has passed the period."""
        set_clock(self._clock, f"{PERIOD.last_day + 3 * ONE_DAY}T09:00")
        self._step("run_and_flags", lambda: wait_for("the run", lambda: self._cycle().run_id, measures.PATIENCE_S))
        total = self._client.overview.ListPlantStandings(
            overview_pb2.ListPlantStandingsRequest(billing_period=_NAME)
        ).total
        self.figures |= {
            "intervals": total.interval_count,
            "breaches": total.in_breach_count,
            "reviews": total.undecided_count,
        }

    def decide_and_consolidate(self) -> None:
        asked = overview_pb2.ListFindingGroupsRequest(billing_period=_NAME, with_a_question=True)
        questions = list(all_pages(self._client.overview.ListFindingGroups, asked))
        doubts, reviews = (
            _keys_in([each for each in questions if each.question == kind]) for kind in (_DOUBT, _REVIEW)
        )
        self._look_around("flagged", questions[0].provider)
        self._time("decide_a_review", lambda number: self._decide(reviews[number]))
        self._time("clear_a_flagged_breach", lambda number: self._decide(doubts[number]))
        cycle, whose = self._client.cycle, {"billing_period": _NAME}
        self._step(
            "furnish", lambda: cycle.FurnishResults(cycle_pb2.FurnishResultsRequest(request_id=new_id(), **whose))
        )
        cycle.SubmitFeedback(cycle_pb2.SubmitFeedbackRequest(request_id=new_id(), billing_period=_NAME, confirms=True))
        step = cycle_pb2.ConsolidateRequest(
            request_id=new_id(), billing_period=_NAME, pay_undecided=True, reason="A benchmark"
        )
        self._step(
            "preview_consolidation",
            lambda: self._client.overview.PreviewStep(overview_pb2.PreviewStepRequest(consolidate=step)),
        )
        self._step("consolidate", lambda: cycle.Consolidate(step))
        self._issue("PRELIMINARY")
        self._time("decide_a_review_after_consolidation", lambda number: self._decide(reviews[-1 - number]))

    def contest_and_close(self) -> None:
        cases, listed = self._client.cases, cycle_pb2.ListCasesRequest(billing_period=_NAME)
        case, everything = (
            max(all_pages(cases.ListCases, listed), key=lambda each: each.interval_count),
            cycle_pb2.Selection(all=True),
        )
        self._look_around("notified", case.provider, case.case_id)
        request = cycle_pb2.FileRequestRequest(
            request_id=new_id(), case_id=case.case_id, selection=everything, grounds="The log is wrong."
        )
        self._step("file_a_request", lambda: self._stack.client(case.provider).cases.FileRequest(request))

        def rule(selection: cycle_pb2.Selection, ruling: Any) -> None:
            cases.DecideRequest(
                cycle_pb2.DecideRequestRequest(
                    request_id=new_id(), case_id=case.case_id, selection=selection, ruling=ruling, reason="So it is."
                )
            )

        keys = _keys_in(self._groups(case_id=case.case_id))
        self._time(
            "rule_on_an_interval",
            lambda number: rule(cycle_pb2.Selection(keys=[keys[number].message()]), "RULING_LIFTED"),
        )
        self._look_around("contested", case.provider, case.case_id)
        self._step("rule_on_the_rest", lambda: rule(everything, "RULING_STANDS"))
        set_clock(self._clock, f"{PERIOD.last_day + 20 * ONE_DAY}T09:00")
        tier = settlement_pb2.PenaltyTier(min_breach_count=1, withheld_multiple="0.5")
        schedule = settlement_pb2.PenaltySchedule(name="A benchmark", illustrative=True, tiers=[tier])
        self._client.settlement.SetPenaltySchedule(
            settlement_pb2.SetPenaltyScheduleRequest(request_id=new_id(), schedule=schedule)
        )
        reports = [
            cycle_pb2.IssueReportRequest(request_id=new_id(), case_id=each.case_id)
            for each in all_pages(cases.ListCases, listed)
        ]
        self._step("reports", lambda: list(map(cases.IssueReport, reports)))
        self._issue("ADJUSTMENT")
        self._issue("FINAL")
        self._look_around("closed", case.provider, case.case_id)
        self._step("download_the_largest_annex", self._download_annex)

    def _download_annex(self) -> None:
        asked = notices_pb2.ListDocumentsRequest(
            billing_period=_NAME, kind=notices_pb2.KIND_CONSOLIDATED_NOTICE_OF_BREACH
        )
        (notice,) = self._client.notices.ListDocuments(asked).documents
        chunks = self._client.notices.DownloadDocument(
            notices_pb2.DownloadDocumentRequest(document_id=notice.document_id, annex=True)
        )
        self.figures["annex_lines"] = sum(each.chunk.count(b"\n") for each in chunks) - 1


_DOUBT, _REVIEW = overview_pb2.FindingGroup.QUESTION_DOUBT, overview_pb2.FindingGroup.QUESTION_REVIEW


def _keys_in(groups: list[overview_pb2.FindingGroup]) -> list[Key]:
    return [
        Key(group.resource_name, RESERVE_TYPE.name(group.reserve_type), end_ms)
        for group in groups[:5]
        for each in group.ranges
        for end_ms in range(millis(each.first_interval_end_time), millis(each.last_interval_end_time) + 1, INTERVAL_MS)
    ]


def _address_of(group: overview_pb2.FindingGroup) -> str:
    end = iso(millis(group.costliest_interval_end_time))[:16]
    return f"intervals/{group.resource_name}/{RESERVE_TYPE.name(group.reserve_type).lower()}/{end}"


def live_a_month(
    folder: Path, resources: int, days: int, findings_pct: float, spell: float, seed: int
) -> measures.Figures:
    folder.mkdir()
    set_clock(clock := (folder / "clock").resolve(), f"{PERIOD.first_day}T00:00")
    with StackWithConsole(folder / "stack", {"CLOCK_FILE": str(clock), "UPKEEP_CRON": "*/10 * * * * *"}) as stack:
        measures.submit(stack.client(), write_month(folder / "files", resources, days, findings_pct / 100, spell, seed))
        month = _Month(stack, clock)
        month.assess()
        month.decide_and_consolidate()
        month.contest_and_close()
        return month.figures | {
            f"{name}_peak_gib": measures.peak_gb(each.pid) * 1e9 / 2**30 for name, each in stack.processes.items()
        }


def _verdict(name: str, usual: float, bad: float) -> str:
    if name.endswith("_ms"):
        return "met" if bad <= min(TARGET_MS, TARGET_RATIO * usual) else "MISSED"
    if name.endswith("_peak_gib"):
        return "met" if bad <= LIMITS_GIB[name.partition("_")[0]] else "MISSED"
    return ""


def main(
    resources: Annotated[int, typer.Option(min=20)] = 200,
    days: Annotated[int, typer.Option(min=1, max=len(PERIOD.days))] = len(PERIOD.days),
    usual_pct: Annotated[float, typer.Option(help="Findings in the month that is compared with.")] = 0.4,
    bad_pct: float = 30,
    spell: Annotated[float, typer.Option(min=1, help="How many intervals in a row are findings, on average.")] = 12,
    seed: int = 1,
    out: Path = Path("bench-out"),
) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        usual, bad = (
            live_a_month(Path(scratch, name), resources, days, pct, spell, seed)
            for name, pct in (("usual", usual_pct), ("bad", bad_pct))
        )
    (out / "bad-month.json").write_text(json.dumps({"usual": usual, "bad": bad}, indent=2))
    terminal.table(
        ["measure", f"{usual_pct:g}% findings", f"{bad_pct:g}% findings", "target"],
        (
            (
                name,
                f"{usual[name]:,.2f}".removesuffix(".00"),
                f"{value:,.2f}".removesuffix(".00"),
                _verdict(name, usual[name], value),
            )
            for name, value in bad.items()
        ),
    )


if __name__ == "__main__":
    typer.run(main)
