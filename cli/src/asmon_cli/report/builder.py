"""Gathers a run's verdicts and evidence into the page.

The page stays small however large the run: the map takes one character a verdict, and what else it holds is capped.
"""

import base64
import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from importlib import resources
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.compliance.v1 import verdicts_pb2
from asmon_cli.client import Client
from asmon_cli.tables import DECIDED
from asmon_cli.terminal import field_text
from asmon_kit.client import PAGE_SIZE
from asmon_kit.market_time import INTERVAL_MS, INTERVALS_PER_DAY, day_start
from asmon_kit.money import grouped, php
from asmon_kit.vocabulary import spoken
from asmon_kit.wire import DATASET, ROLE, Key

MAX_REASONS = 10_000
DEFAULT_PLOTS = 600
PLOTS_PER_RESOURCE_DAY = 10
"""On average. A resource-day's samples are fetched once, so plots spread over many cost more."""

MAX_SHOWN = 8
"""Events or commands that one plot can zoom to, the worst first."""

MAX_SECTION_ROWS = 200
OUTCOMES = ("BREACH", "REVIEW", "NO_DATA", "COMPLIANT")
_ROW = ["resource_name", "reserve_type", "provider"]
_SUMS = ("gross", "withheld", "in_review", "unpriced", *OUTCOMES)


@dataclass(frozen=True)
class Section:
    """A further table for the page's end."""

    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass
class Report:
    run: pb.Run
    provider: str = ""
    banner: str = ""
    warnings: Sequence[str] = ()
    sections: list[Section] = field(default_factory=list)
    totals: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(lambda: dict.fromkeys(_SUMS, 0)))
    _days: list[str] = field(default_factory=list)
    _cells: dict[tuple[str, ...], dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    _findings: list[pl.DataFrame] = field(default_factory=list)
    _gaps: list[tuple[Any, ...]] = field(default_factory=list)
    _finding_count: int = 0
    _gap_count: int = 0

    def total(self, name: str) -> int:
        return sum(sums[name] for sums in self.totals.values())

    def add_day(self, day: str, verdicts: pl.DataFrame) -> None:
        outcome, amount = pl.col("outcome"), pl.col("amount_centavos")
        verdicts = verdicts.with_columns(
            day=len(self._days),
            interval=(pl.col("interval_end_time") - day_start(date.fromisoformat(day))) // INTERVAL_MS - 1,
            outcome=pl.coalesce("decision", "outcome"),
            clauses=pl.coalesce("decision_clauses", "clauses"),
            row=pl.struct(_ROW).rle_id(),
        )
        sums = verdicts.group_by("provider").agg(
            *((outcome == name).sum().alias(name) for name in OUTCOMES),
            gross=amount.sum(),
            withheld=pl.col("withheld_centavos").sum(),
            in_review=amount.filter(outcome == "REVIEW").sum(),
            unpriced=amount.null_count(),
        )
        for row in sums.iter_rows(named=True):
            for name in _SUMS:
                self.totals[row["provider"]][name] += row[name]

        rows = verdicts.unique("row", maintain_order=True).select(_ROW).rows()
        cells = np.full((len(rows), INTERVALS_PER_DAY), ord("-"), np.uint8)
        letters = verdicts["outcome"].replace_strict({name: ord(name[0]) for name in OUTCOMES}, return_dtype=pl.UInt8)
        cells[verdicts["row"].to_numpy(), verdicts["interval"].to_numpy()] = letters.to_numpy()
        for key, line in zip(rows, cells, strict=True):
            self._cells[key][len(self._days)] = line.tobytes().decode().rstrip("-")

        found = verdicts.filter(outcome.is_in(OUTCOMES[:2]) | pl.col("decision").is_not_null())
        self._finding_count += len(found)
        found = found.select(
            *_ROW,
            "day",
            "interval",
            "interval_end_time",
            "outcome",
            "clauses",
            "amount_centavos",
            reason=pl.coalesce(DECIDED, "reason"),
        )
        self._findings = [_fair_share(pl.concat([*self._findings, found]), MAX_REASONS)]
        gaps = verdicts.filter(outcome == "NO_DATA")
        starts = gaps.filter(pl.struct("row", "reason").rle_id().is_first_distinct())
        self._gaps += (
            starts.select(*_ROW, "day", "interval", "reason").head(max(MAX_REASONS - len(self._gaps), 0)).rows()
        )
        self._gap_count += len(starts)
        self._days.append(day)

    def write(self, client: Client, path: Path, max_plots: int = DEFAULT_PLOTS) -> None:
        places = {key: n for n, key in enumerate(sorted(self._cells))}
        findings = (
            self._findings[0].sort("resource_name", "reserve_type", "interval_end_time") if self._findings else None
        )
        texts: dict[str, int] = {}
        traces: dict[str, int] = {}
        plots = {
            Key.of(explanation.verdict.key): _plot(explanation, traces)
            for explanation in (_explanations(client, self.run, findings, max_plots) if findings is not None else ())
        }
        data = {
            "banner": self.banner,
            "provider": self.provider,
            "run": {
                name: field_text(self.run, name)
                for name in ("run_id", "first_day", "last_day", "revision", "rulebooks")
            },
            "notes": [
                *self.run.notes,
                *["Data has been revised since this run."] * self.run.stale,
                *self._price_note(),
            ],
            "warnings": self.warnings[:MAX_SECTION_ROWS],
            "days": self._days,
            "total": _shown({name: self.total(name) for name in _SUMS}),
            "providers": [
                [name, _shown(sums)]
                for name, sums in sorted(self.totals.items(), key=lambda item: (-item[1]["withheld"], item[0]))
            ],
            "missing": [
                [spoken(DATASET.name(g.dataset)), ROLE.name(g.owed_by), g.interval_count, g.resource_count]
                for g in self.run.data_gaps
            ],
            "rows": [[*key, self._cells[key]] for key in places],
            "findings": [
                [
                    places[name, kind, provider],
                    day,
                    interval,
                    outcome,
                    clauses,
                    "" if amount is None else grouped(php(amount)),
                    texts.setdefault(reason, len(texts)),
                    plots.get(Key(name, kind, end_ms)),
                ]
                for name, kind, provider, day, interval, end_ms, outcome, clauses, amount, reason in (
                    () if findings is None else findings.iter_rows()
                )
            ],
            "findingCount": self._finding_count,
            "gaps": [[places[tuple(gap[:3])], *gap[3:5], texts.setdefault(gap[5], len(texts))] for gap in self._gaps],
            "gapsAreWhole": self._gap_count == len(self._gaps),
            "texts": list(texts),
            "traces": [json.loads(trace) for trace in traces],
            "sections": [
                vars(section) | {"rows": section.rows[:MAX_SECTION_ROWS], "count": len(section.rows)}
                for section in self.sections
            ],
        }
        path.write_text(_page(data), encoding="utf-8")

    def _price_note(self) -> list[str]:
        count = self.total("unpriced")
        return (
            [f"{count:,} intervals have no price, so the sums leave them out and no statement can be issued."]
            if count
            else []
        )


def _shown(sums: dict[str, int]) -> dict[str, Any]:
    return (
        sums
        | {name: grouped(php(sums[name])) for name in ("gross", "withheld", "in_review")}
        | {"share": sums["withheld"] / (sums["gross"] or 1)}
    )


def _fair_share(
    findings: pl.DataFrame, limit: int, among: Sequence[str] = ("resource_name", "outcome")
) -> pl.DataFrame:
    """Up to `limit` rows, taken from each group in turn, the largest amounts first."""
    ordered = findings.sort("amount_centavos", descending=True, nulls_last=True, maintain_order=True)
    return ordered.sort(pl.int_range(pl.len()).over(among), maintain_order=True).head(limit)


def _explanations(
    client: Client, run: pb.Run, findings: pl.DataFrame, max_plots: int
) -> Iterator[verdicts_pb2.Explanation]:
    unit = ["resource_name", "day"]
    units = findings.group_by(unit, maintain_order=True).agg(pl.col("amount_centavos").sum())
    units = _fair_share(units, -(-max_plots // PLOTS_PER_RESOURCE_DAY), ["resource_name"])
    chosen = _fair_share(findings.join(units, unit, "semi", maintain_order="left"), max_plots, [*unit, "outcome"]).sort(
        unit
    )
    keys = [Key(*row).message() for row in chosen.select(Key._fields).iter_rows()]
    for start in range(0, len(keys), PAGE_SIZE):
        request = pb.ExplainVerdictsRequest(run_id=run.run_id, keys=keys[start : start + PAGE_SIZE])
        yield from (response.explanation for response in client.assessment.ExplainVerdicts(request))


def _plain(message: Any) -> dict[str, Any]:
    """A message with its times as Unix milliseconds. A field that is not there is 0, or unset where it can be."""
    return {
        field.name: (
            value
            if not field.message_type
            else [_plain(item) for item in value]
            if field.is_repeated
            else value.seconds * 1000 + value.nanos // 10**6
        )
        for field, value in message.ListFields()
    }


def _plot(explanation: verdicts_pb2.Explanation, traces: dict[str, int]) -> dict[str, Any]:
    """Look-back intervals share their failure's traces, which are kept once."""
    own = {}
    for trace in explanation.traces:
        steps_ms = [[step, len(list(run))] for step, run in groupby(np.diff(trace.time_unix_ms, prepend=0).tolist())]
        own[DATASET.name(trace.dataset)] = traces.setdefault(json.dumps([steps_ms, list(trace.values)]), len(traces))
    return {
        "traces": own,
        "span": [explanation.plot_start_time.ToMilliseconds(), explanation.plot_end_time.ToMilliseconds()],
        "findings": [
            [field_text(finding, "outcome"), finding.clause, finding.reason, finding.cause_time.ToMilliseconds()]
            for finding in explanation.findings
        ],
        "steps": [[step.clause, step.text] for step in explanation.steps],
        "events": [
            _plain(event) for event in sorted(explanation.events, key=lambda event: event.accuracy_pct)[:MAX_SHOWN]
        ],
        "commands": [
            _plain(command)
            for command in sorted(explanation.commands, key=lambda command: command.compliant)[:MAX_SHOWN]
        ],
        "levels": [f"{share:g}%" for share in explanation.level_shares_pct] or ["Control deadband"] * 3,
        "calls": [_plain(call) for call in explanation.calls],
        "rulebook": explanation.verdict.rulebook,
        "revisions": list(explanation.revisions),
    }


def _page(data: dict[str, Any]) -> str:
    page, style, *scripts = (
        (resources.files(__package__) / name).read_text(encoding="utf-8")
        for name in ("page.html", "page.css", "plots.js", "page.js")
    )
    script = "\n".join(scripts)
    # With no "<" in it, the data can neither close its element nor open another.
    safe = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return (
        page.replace("{{hash}}", digest)
        .replace("{{style}}", style)
        .replace("{{script}}", script)
        .replace("{{data}}", safe)
    )
