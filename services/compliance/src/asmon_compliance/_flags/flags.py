"""Works out what each provider is to be told of its breaches, and what is to be taken back (ASMM 7.2.1).

A flag with a breach that has fallen is superseded by one that lists what is left. So the current flags always give
the breaches of today that no case holds.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from asmon.notices.v1 import notices_pb2
from asmon_compliance._flags import stored
from asmon_compliance._flags.stored import CurrentFlags, Flag, days_spanned
from asmon_compliance._records import documents, today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._records.today import Row, awaited_datasets
from asmon_compliance._rules.model import BREACH
from asmon_compliance._runs import resource_days
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, day_of_key, days_of, resources_of
from asmon_compliance._runs.results import KEY
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import FlagRow, RunRow, ServedFlagRow
from asmon_compliance._verdicts.findings import breaches_among, findings_header, verdicts_on
from asmon_kit.data import breaches
from asmon_kit.data.breaches import Piece, key_table, keys_of, on_days, with_every_column
from asmon_kit.market.time import day_of
from asmon_kit.messages.wire import Key
from asmon_kit.queues.jobs import Jobs
from asmon_kit.storage import headers

JOB = "deliver_flags"


class _Flaggable:
    """The breaches of some days of one resource that a current flag should list."""

    def __init__(self, act: Act, run: RunRow, history: PeriodHistory, days: Collection[ResourceDay]) -> None:
        self._run, self._verdicts, self._past = run, verdicts_on(act.session, run, days), history.on(days)
        self.found, trading_day = today.findings_among(self._verdicts), day_of(act.now_ms)
        self.provider_of = {
            key: provider
            for key, provider in today.breaches_in(self.found).items()
            if provider and not awaited_datasets(self.found[key], trading_day) and not self._past.holding(provider, key)
        }

    def unconsolidated(self, flag: Flag, keys: Iterable[Key]) -> list[Key]:
        """Once a breach is consolidated, its case tells the provider what becomes of it."""
        return [key for key in keys if all(each.round <= flag.round for each in self._past.of(flag.provider, key))]

    def has_fallen(self, provider: str, key: Key) -> bool:
        return self.provider_of.get(key) != provider and not self._past.holding(provider, key)

    def rows(self, keys: Collection[Key]) -> pl.DataFrame:
        """Return some of its breaches as a flag stores them."""
        assert self._verdicts is not None
        rows = breaches_among(self._verdicts.join(key_table(keys), KEY, "semi"))
        return with_every_column(rows).select(list(breaches.COLUMNS))

    def why_they_fell(self, provider: str, keys: Sequence[Key]) -> list[str]:
        verdicts = None if self._verdicts is None else self._verdicts.join(key_table(keys), KEY, "semi")
        now = today.rows_by_key(verdicts)
        return [_why_it_fell(provider, now.get(key), self._run) for key in keys]


def _why_it_fell(provider: str, now: Row | None, run: RunRow) -> str:
    if now is None:
        return "It no longer has a reserve schedule."
    if now["provider"] != provider:
        return "The register no longer names this provider as the owner."
    if now["decision"]:
        return "The ECO decided that it is no breach."
    if now["outcome"] == BREACH:
        return "It rests on data that has not come. If that data bears it out, it is flagged again."
    return f"Assessed again in {run.run_id}, it is {now['outcome']}."


@dataclass
class _NewFlag:
    provider: str
    flagged: list[Piece] = field(default_factory=list)
    taken_back: list[Piece] = field(default_factory=list)
    supersedes: list[int] = field(default_factory=list)
    intervals_in_words: str = ""


class FlagPlan:
    """The flags that some resource-days call for. Making it changes nothing, so it needs no lock."""

    def __init__(self, act: Act, run: RunRow, days: Collection[ResourceDay]) -> None:
        self._act, self._run, self._days = act, run, set(days)
        self._history, self._current = (
            PeriodHistory(act.session, str(act.period)),
            CurrentFlags(act.session, str(act.period)),
        )
        self._last_decision = resource_days.last_decision_number(act.session)
        self._outdated = defaultdict[str, dict[int, Flag]](dict)
        self._untold = defaultdict[str, list[Piece]](list)
        self._released: dict[int, set[Key]] = {}
        self.waits: set[tuple[ResourceDay, date]] = set()
        """The days with a breach that waits for data which is not yet due, and when it may be flagged without it."""
        for own in by_resource(days):
            self._hold_flags_against(own)
        self._new = [
            self._superseding(provider, list(own.values())) for provider, own in sorted(self._outdated.items())
        ]
        self._new += [_NewFlag(provider, pieces) for provider, pieces in sorted(self._untold.items())]
        for flag in self._new:
            flag.intervals_in_words = describe(keys_of(breaches.joined(flag.taken_back or flag.flagged, KEY)))

    def _hold_flags_against(self, days: Collection[ResourceDay]) -> None:
        """Note which flags have a fallen breach on some days of one resource, and which breaches no flag lists."""
        now, told = _Flaggable(self._act, self._run, self._history, days), set[Key]()
        for flag in self._current.on(days):
            (piece,) = self._current.pieces_of(flag, resources_of(days))
            listed = keys_of(on_days(piece.rows(KEY), [day for _, day in days]))
            keys = now.unconsolidated(flag, listed if flag.released is None else self._kept_back(flag, listed, now))
            told.update(key for key in keys if now.provider_of.get(key) == flag.provider)
            if flag.released is None and any(now.has_fallen(flag.provider, key) for key in keys):
                self._outdated[flag.provider][flag.id] = flag
        if untold := now.provider_of.keys() - told:
            for (provider,), rows in now.rows(untold).partition_by("provider", as_dict=True).items():
                self._untold[provider].append(Piece.of(rows))
        today_text = str(day_of(self._act.now_ms))
        waiting = (
            (key, row["first_day_to_flag"]) for key, row in now.found.items() if row["first_day_to_flag"] > today_text
        )
        self.waits |= {(day_of_key(key), date.fromisoformat(first_day)) for key, first_day in waiting}

    def _kept_back(self, flag: Flag, listed: Collection[Key], now: _Flaggable) -> set[Key]:
        """A withdrawn flag keeps a breach back only while that lasts, on the evidence that stood at the withdrawal."""
        if flag.is_of_an_earlier_release:
            return set()
        session, released = self._act.session, flag.released or frozenset()
        run = find_run(session, flag.withdrawn_in or flag.request.document.content.run_id)
        then = today.findings_on(session, run, days_of(listed))
        kept = {
            key
            for key in then.keys() & listed
            if key not in released
            and now.provider_of.get(key) == flag.provider
            and now.found[key]["evidence_digest"] == then[key]["evidence_digest"]
        }
        if newly := set(listed) - kept - released:
            self._released.setdefault(flag.id, set(released)).update(newly)
        return kept

    def _days_changed_since(self, flag: Flag) -> set[ResourceDay] | None:
        """Return the days on which a flag's breaches may read otherwise today, or None where any may."""
        if flag.last_decision is None or flag.round != self._act.cycle().round:
            return None
        session, flagged_in = self._act.session, find_run(self._act.session, flag.request.document.content.run_id)
        decided = resource_days.days_decided_since(session, self._run, flag.last_decision)
        return self._days | decided | resource_days.differing_days(session, flagged_in.number, self._run.number)

    def _superseding(self, provider: str, flags: Sequence[Flag]) -> _NewFlag:
        new, parts = _NewFlag(provider, supersedes=sorted(flag.id for flag in flags)), defaultdict(list)
        for flag in sorted(flags, key=lambda each: each.id):
            changed = self._days_changed_since(flag)
            for piece in self._current.pieces_of(flag):
                parts[piece.resource_name].append(
                    (flag, piece, days_spanned(piece) if changed is None else days_spanned(piece) & changed)
                )
        for _, own in sorted(parts.items()):
            if len(own) == 1 and not own[0][2]:
                new.flagged.append(own[0][1])
            else:
                self._list_anew(new, own)
        return new

    def _list_anew(self, new: _NewFlag, parts: Sequence[tuple[Flag, Piece, set[ResourceDay]]]) -> None:
        """Add what is left, and what has fallen, of one resource. Each part names the days to be read again."""
        now = _Flaggable(self._act, self._run, self._history, {day for *_, days in parts for day in days})
        left, fallen = [], []
        for flag, piece, days in parts:
            rows = piece.rows()
            redone = on_days(rows, [day for _, day in days])
            keys = now.unconsolidated(flag, keys_of(redone))
            if len(redone) < len(rows):
                left.append(rows.join(redone, KEY, "anti").select(list(breaches.COLUMNS)))
            if still := [key for key in keys if now.provider_of.get(key) == new.provider]:
                left.append(now.rows(still))
            if gone := [key for key in keys if now.has_fallen(new.provider, key)]:
                reasons = key_table(gone).with_columns(decision_reason=pl.Series(now.why_they_fell(new.provider, gone)))
                fallen.append(redone.drop("decision_reason").join(reasons, KEY).select(list(breaches.COLUMNS)))
        for listed, frames in ((new.flagged, left), (new.taken_back, fallen)):
            if frames:
                listed.append(Piece.of(pl.concat(frames).unique(KEY, keep="last")))

    def carry_out(self, act: Act, jobs: Jobs) -> None:
        """Store the flags in the transaction of `act`, and have them served."""
        if self.store(act):
            jobs.enqueue(act.session, JOB, billing_period=str(act.period))

    def store(self, act: Act) -> list[FlagRow]:
        for flag_id, released in self._released.items():
            act.session.get_one(ServedFlagRow, flag_id).released = [list(key) for key in sorted(released)]
        if not self._new:
            return []
        rows, content = [], documents.content_of(findings_header(act.session, self._run, act.period))
        for flag in self._new:
            document = notices_pb2.Document(
                kind=notices_pb2.KIND_BREACH_FLAG,
                billing_period=str(act.period),
                provider=flag.provider,
                content=content,
                person=act.person,
                supersede_reason="Intervals that were flagged are taken back." if flag.supersedes else "",
            )
            row = FlagRow(
                billing_period=str(act.period),
                request=headers.pack(notices_pb2.IssueDocumentRequest(document=document)),
                round=act.cycle().round,
                last_decision=self._last_decision,
                supersedes=flag.supersedes,
            )
            rows.append(row)
            stored.store(act.session, row, flag.flagged, flag.taken_back)
            act.audit(
                "FLAGS_TAKEN_BACK" if flag.supersedes else "BREACHES_FLAGGED",
                flag.intervals_in_words,
                provider=flag.provider,
            )
        return rows
