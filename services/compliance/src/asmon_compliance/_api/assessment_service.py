"""AssessmentService starts runs, and lists, explains and compares their verdicts."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import polars as pl
from sqlmodel import Session, select

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.compliance.v1 import assessment_pb2_grpc, verdicts_pb2
from asmon.ingest.v1 import ingest_pb2
from asmon.schemas import schema_in
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cycle import pending
from asmon_compliance._explanations.explanation import explain, no_verdict
from asmon_compliance._explanations.fingerprints import fingerprints_of_a_period, fit_fingerprints
from asmon_compliance._explanations.stored_fingerprints import stored_first_days
from asmon_compliance._overview import listing
from asmon_compliance._overview.messages import STATE
from asmon_compliance._overview.standings import Standings, without_standing
from asmon_compliance._platform import Platform
from asmon_compliance._previews.changes import changes_to_be_stated
from asmon_compliance._records.periods import Act
from asmon_compliance._rules import rulebook
from asmon_compliance._rules.model import BREACH
from asmon_compliance._runs import results
from asmon_compliance._runs.builds import THIS_BUILD
from asmon_compliance._runs.doubts import with_doubt_reason
from asmon_compliance._runs.in_force import adopted_file, editions_named, read_editions_in_force
from asmon_compliance._runs.results import Nobody, Whose, results_of
from asmon_compliance._runs.run_days import choose_days
from asmon_compliance._runs.runs import Runs, editions_of, find_run, finished_run
from asmon_compliance._runs.staleness import stale_results
from asmon_compliance._tables import CaseRow, RunRow
from asmon_compliance._upkeep import following
from asmon_compliance._verdicts import doubted, messages, priced
from asmon_compliance._verdicts.findings import breaches_of, findings_header
from asmon_compliance._verdicts.messages import OUTCOME
from asmon_kit.calling.client import if_reachable
from asmon_kit.data.breaches import Piece, in_pieces
from asmon_kit.data.stored_data import StoredData
from asmon_kit.data.tables import write_table
from asmon_kit.errors import NotFound, NotNow, bad_field, out_of_order, required
from asmon_kit.market.time import BillingPeriod, day_of, days_between, parse_day, parse_days, trading_day
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import MAX_PAGE_SIZE, Page
from asmon_kit.messages.replies import in_batches
from asmon_kit.messages.wire import DOUBT_CODE, Key, Names
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import digest_of

_CHANGES_AT_ONCE = 5000
_DOUBTS_AT_ONCE = 100


def _provider(asked: str) -> Whose:
    """Return the provider whose results are to be given.

    A provider that asks for another's is told what it would be of a name nobody has.
    """
    name = canonical_name(asked)
    if name and not caller().sees(name):
        return Nobody.NOBODY
    return name or caller().provider


def _states(numbers: Iterable[int], standings: Standings | None) -> list[str]:
    wanted = [required("standings", STATE.name(number)) for number in numbers]
    if wanted and not standings:
        raise bad_field("standings", "can filter only the run of a billing period")
    return wanted


def _with_standing(run: RunRow, verdicts: pl.DataFrame, standings: Standings | None, wanted: list[str]) -> pl.DataFrame:
    verdicts = standings.beside(run, verdicts) if standings else without_standing(verdicts)
    return verdicts.filter(pl.col("standing").is_in(wanted)) if wanted else verdicts


class AssessmentService(assessment_pb2_grpc.AssessmentServiceServicer):
    def __init__(self, platform: Platform, runs: Runs) -> None:
        self._platform, self._database, self._runs = platform, platform.database, runs

    @contextmanager
    def _reading(self, run_id: str) -> Iterator[tuple[Session, RunRow, Standings | None]]:
        """Give a finished run and, where it is a billing period's, that period's standings."""
        with self._database.read() as session:
            run = finished_run(session, run_id)
            unserved = select(CaseRow).filter_by(billing_period=run.standing_period, state="AWAITING_NOTICE")
            awaits_notices = session.exec(unserved).first() is not None
        if awaits_notices:
            following.catch_up(self._platform, BillingPeriod.parse(run.standing_period), Nobody.NOBODY)
        with self._database.read() as session:
            yield session, run, Standings(self._platform, session, run.standing_period) if run.standing_period else None

    def ListRulebooks(self, request: pb.ListRulebooksRequest, context: Context) -> pb.ListRulebooksResponse:
        names, token = Page(request).slice(rulebook.BUILT_IN)
        return pb.ListRulebooksResponse(
            rulebooks=[messages.rulebook_message(rulebook.built_in(name)) for name in names], next_page_token=token
        )

    def CreateRun(self, request: pb.CreateRunRequest, context: Context) -> pb.CreateRunResponse:
        editions = read_editions_in_force(self._platform)
        if request.rulebook:
            with self._database.read() as session:
                editions = editions_named(request.rulebook, adopted_file(session, request.rulebook))
        elif request.rulebook_toml:
            editions = rulebook.from_toml(request.rulebook_toml)
        elif request.rulebook_json:
            editions = rulebook.from_json(request.rulebook_json)
        extent = self._platform.data.GetExtent(ingest_pb2.GetExtentRequest())

        def act(session: Session) -> pb.CreateRunResponse:
            if request.repeat_run_id:
                old = find_run(session, request.repeat_run_id)
                run = self._runs.create(
                    session, old.first_day, old.last_day, old.revision, editions_of(old), reuses=False
                )
                run.repeated_period = old.standing_period
                run.ended_by_ms, run.last_definition = old.ended_by_ms, old.last_definition
                return pb.CreateRunResponse(run=messages.run_message(run))
            if not extent.scheduled_days:
                raise NotNow("NO_SCHEDULES", "There are no reserve schedules, so there is nothing to assess.")
            if not 0 <= request.revision <= extent.revision:
                raise NotFound(f"revision {request.revision}")
            today = day_of(self._platform.clock())
            first, last, left_out = choose_days(request.first_day, request.last_day, extent.scheduled_days, today)
            run = self._runs.create(session, first, last, request.revision or extent.revision, editions)
            run.left_out = left_out
            return pb.CreateRunResponse(run=messages.run_message(run))

        return self._database.once(request, pb.CreateRunResponse, act)

    def CancelRun(self, request: pb.CancelRunRequest, context: Context) -> pb.CancelRunResponse:
        def act(session: Session) -> pb.CancelRunResponse:
            run, reason = find_run(session, request.run_id), required("reason", request.reason)
            if run.state != "RUNNING":
                raise out_of_order(f"{run.run_id} has ended already.")
            run.state, run.is_cancelled, run.failed_in = "FAILED", True, THIS_BUILD
            run.error = f"It was cancelled by {caller().party}."
            if run.billing_period:
                period = BillingPeriod.parse(run.billing_period)
                Act.now(self._platform, session, period, caller().party).audit("RUN_CANCELLED", run.run_id, reason)
            return pb.CancelRunResponse(run=messages.run_message(run))

        response = self._database.once(request, pb.CancelRunResponse, act)
        self._platform.jobs.discard(self._parked_jobs_of(response.run.run_id))
        return response

    def _parked_jobs_of(self, run_id: str) -> list[str]:
        return [job.job_id for job in self._platform.jobs.listed(parked_only=True) if job.run_id == run_id]

    def GetRun(self, request: pb.GetRunRequest, context: Context) -> pb.GetRunResponse:
        with self._database.read() as session:
            run = find_run(session, request.run_id)
            message = messages.run_message(run)
            if run.state == "RUNNING":
                message.parked_job_id = min(self._parked_jobs_of(run.run_id), default="")
            if run.state == "SUCCEEDED":
                message.MergeFrom(messages.run_summary(session, run, _provider(request.provider)))
                message.stale = bool(stale_results(self._platform, session, run, _provider(request.provider)))
                if request.price_doubts:
                    message.doubted_php = self._doubted_php(session, run, _provider(request.provider))
        if run.state == "SUCCEEDED" and run.standing_period:
            # Whoever waited for this run may at once ask for the final statement.
            pending.compare_now(self._platform, run.standing_period)
            if request.count_standings:
                with self._reading(run.run_id) as (session, run, standings):
                    assert standings
                    message.standings.CopyFrom(standings.counted(run, _provider(request.provider)))
        return pb.GetRunResponse(run=message)

    def _doubted_php(self, session: Session, run: RunRow, provider: Whose) -> str:
        """Return the pesos in doubt.

        They are unknown while settlement is away, and the rest of the answer is still given.
        """
        with if_reachable():
            return doubted.total_php(
                list(doubted.doubted_by_day(self._platform, session, run, provider, outcome=BREACH))
            )
        return ""

    def ListRuns(self, request: pb.ListRunsRequest, context: Context) -> pb.ListRunsResponse:
        query = select(RunRow)
        if period := request.billing_period and BillingPeriod.parse(request.billing_period):
            query = query.where(RunRow.first_day <= period.last_day, RunRow.last_day >= period.first_day)
        with self._database.read() as session:
            runs, token = Page(request).fetch(session, query, RunRow.number, newest_first=True)
        return pb.ListRunsResponse(runs=map(messages.run_message, runs), next_page_token=token)

    def ListStaleResults(self, request: pb.ListStaleResultsRequest, context: Context) -> pb.ListStaleResultsResponse:
        with self._database.read() as session:
            stale = stale_results(self._platform, session, finished_run(session, request.run_id), caller().provider)
        units, token = Page(request).slice(sorted(stale, key=lambda unit: unit[::-1]))
        found = [
            pb.StaleResult(resource_name=name, trading_day=str(day), revisions=stale[name, day]) for name, day in units
        ]
        return pb.ListStaleResultsResponse(stale_results=found, next_page_token=token)

    def ListVerdicts(self, request: pb.ListVerdictsRequest, context: Context) -> pb.ListVerdictsResponse:
        page, outcome = Page(request), OUTCOME.name(request.outcome)
        day = parse_day(request.trading_day) if request.trading_day else None
        with self._platform.right_of_way.reading(), self._reading(request.run_id) as (session, run, standings):
            provider, resource = _provider(request.provider), canonical_name(request.resource_name)
            query = results_of(run.number, provider, resource, day, [outcome] if outcome else [])
            if wanted := _states(request.standings, standings):
                assert standings
                rows, token = listing.by_standing(session, run, query, outcome, page, standings, wanted)
            else:
                rows, token = listing.by_outcome(session, query, outcome, page)
                rows = standings.beside(run, rows) if standings and len(rows) else rows
            return pb.ListVerdictsResponse(
                verdicts=map(messages.verdict_message, rows.iter_rows(named=True)), next_page_token=token
            )

    def ExportVerdicts(
        self, request: pb.ExportVerdictsRequest, context: Context
    ) -> Iterator[pb.ExportVerdictsResponse]:
        with self._reading(request.run_id) as (session, run, standings):
            wanted = _states(request.standings, standings)
            for day, verdicts in results.verdicts_by_day(session, results_of(run.number, _provider(request.provider))):
                verdicts = _with_standing(run, verdicts, standings, wanted)
                rows = with_doubt_reason(priced.with_amounts(self._platform, run, day, verdicts))
                yield pb.ExportVerdictsResponse(
                    trading_day=str(day), parquet=write_table(rows, schema_in(pb.ExportVerdictsResponse))
                )

    def ExplainVerdicts(
        self, request: pb.ExplainVerdictsRequest, context: Context
    ) -> Iterator[pb.ExplainVerdictsResponse]:
        if len(request.keys) > MAX_PAGE_SIZE:
            raise bad_field("keys", f"may name at most {MAX_PAGE_SIZE:,} verdicts")
        if request.whole_hour and len(request.keys) > 1:
            raise bad_field("whole_hour", "takes one key")
        units: dict[tuple[str, date], list[Key]] = defaultdict(list)
        for key in map(Key.of, request.keys):
            units[key.resource_name, trading_day(key.interval_end_time)].append(key)
        with self._reading(request.run_id) as (session, run, standings):
            for keys in units.values():
                with self._platform.right_of_way.reading():
                    explanations = self._explained(session, run, standings, keys, request.whole_hour)
                yield from (pb.ExplainVerdictsResponse(explanation=explanation) for explanation in explanations)

    def _explained(
        self, session: Session, run: RunRow, standings: Standings | None, keys: Sequence[Key], whole_hour: bool
    ) -> list[verdicts_pb2.Explanation]:
        """Some verdicts of one resource-day."""
        resource, day = keys[0].resource_name, trading_day(keys[0].interval_end_time)
        result = session.exec(results_of(run.number, caller().provider, resource, day)).first()
        if not (resource and result):
            raise no_verdict(keys[0])
        standing_of = standings.of_provider(result.provider, keys) if standings else {}
        data, rules = StoredData(self._platform.data, run.revision), editions_of(run).on(day).rules
        explanations = list(explain(session, data, result, rules, keys, whole_hour))
        for explanation in explanations:
            if standing := standing_of.get(Key.of(explanation.verdict.key)):
                explanation.verdict.standing.CopyFrom(standing)
        return explanations

    def ReadDoubts(self, request: pb.ReadDoubtsRequest, context: Context) -> Iterator[pb.ReadDoubtsResponse]:
        with self._reading(request.run_id) as (session, run, standings):
            wanted = _states(request.standings, standings)
            found = doubted.doubted_by_day(
                self._platform,
                session,
                run,
                _provider(request.provider),
                canonical_name(request.resource_name),
                OUTCOME.name(request.outcome),
                [required("codes", DOUBT_CODE.name(code)) for code in request.codes],
                request.undecided,
            )
            days = [_with_standing(run, verdicts, standings, wanted) for verdicts in found]
        for verdicts in days:
            for some in verdicts.iter_slices(_DOUBTS_AT_ONCE):
                for batch in in_batches(doubted.doubted_messages(some)):
                    yield pb.ReadDoubtsResponse(doubted_verdicts=batch)

    def FitFingerprints(
        self, request: pb.FitFingerprintsRequest, context: Context
    ) -> Iterator[pb.FitFingerprintsResponse]:
        resource = canonical_name(required("resource_name", request.resource_name))
        first, last = parse_days(request.first_day, request.last_day or request.first_day)
        grouping = Names(pb.FitFingerprintsRequest.Grouping).name(request.grouping) or "DAY"
        data, days = StoredData.latest(self._platform.data), days_between(first, last)
        if not 0 <= request.revision <= data.revision:
            raise NotFound(f"revision {request.revision}")
        data = replace(data, revision=request.revision or data.revision)
        owners = data.owners(first, last, [resource])
        if caller().provider:
            days = [day for day in days if owners.get((resource, day)) == caller().provider]
        if not days or not (owners or data.blocks("MODE", first, last, [resource])):
            raise NotFound(f"resource {resource} {'of yours ' * bool(caller().provider)}on those days")
        editions = read_editions_in_force(self._platform, last)
        fitted: Iterable[list[verdicts_pb2.Fingerprint]]
        if grouping != "HOUR" and BillingPeriod.of(first) == BillingPeriod.of(last):
            with self._database.read() as session:
                before = stored_first_days(session, data, editions.on(days[-1]).rules, resource, days)
            fitted = fingerprints_of_a_period(data, editions, resource, days, before)[grouping]
        else:
            fitted = fit_fingerprints(data, editions, resource, days, grouping)
        for fingerprints in fitted:
            yield pb.FitFingerprintsResponse(fingerprints=fingerprints)

    def CompareRuns(self, request: pb.CompareRunsRequest, context: Context) -> Iterator[pb.CompareRunsResponse]:
        with self._database.read() as session:
            for changes in self._changes(session, request):
                for start in range(0, len(changes), _CHANGES_AT_ONCE):
                    yield pb.CompareRunsResponse(changes=changes[start : start + _CHANGES_AT_ONCE])

    def _changes(self, session: Session, request: pb.CompareRunsRequest) -> Iterator[list[pb.VerdictChange]]:
        if request.billing_period:
            following.catch_up_or_fail(
                self._platform, period := BillingPeriod.parse(request.billing_period), Nobody.NOBODY
            )
            return changes_to_be_stated(self._platform, Act.now(self._platform, session, period), caller().provider)
        before, after = finished_run(session, request.before_run_id), finished_run(session, request.after_run_id)
        return priced.compare(self._platform, session, before, after, caller().provider)

    def DraftStatements(self, request: pb.DraftStatementsRequest, context: Context) -> pb.DraftStatementsResponse:
        if answered := self._database.replay(request, pb.DraftStatementsResponse):
            return answered
        response = pb.DraftStatementsResponse()
        with self._database.read() as session:
            run = finished_run(session, request.run_id)
            for period in sorted({BillingPeriod.of(day) for day in days_between(run.first_day, run.last_day)}):
                if (findings := findings_header(session, run, period)).trading_days:
                    response.statement_ids.append(self._draft(findings, breaches_of(session, run, period)))
        return self._database.once(request, pb.DraftStatementsResponse, lambda _: response)

    def _draft(self, findings: settlement_pb2.Findings, breaches: Sequence[Piece]) -> str:
        """The request is named by its content, so that a repeat after a crash finds the same draft."""
        content = hashlib.sha256(digest_of(findings).encode() + b"".join(piece.parquet for piece in breaches))
        header = settlement_pb2.DraftStatementRequest(request_id=f"draft-{content.hexdigest()}", findings=findings)
        pieces = in_pieces(settlement_pb2.DraftStatementInPiecesRequest, header, breaches)
        return self._platform.findings.DraftStatementInPieces(pieces).statement.statement_id
