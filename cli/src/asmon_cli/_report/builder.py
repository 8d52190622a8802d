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
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.compliance.v1 import verdicts_pb2
from asmon_cli._output.tables import DECIDED, with_doubt_columns
from asmon_cli._output.terminal import field_text
from asmon_kit.calling.client import PAGE_SIZE
from asmon_kit.market.money import grouped, php
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY, day_start
from asmon_kit.market.vocabulary import RESERVE_TYPES, spoken
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import DATASET, ROLE, Key
from asmon_kit.party.client import Client
from asmon_kit.party.plot_data import plot_data, plot_file

MAX_REASONS = 10_000
MAX_OTHERS = 1000
"""Verdicts that are no finding, yet have evidence to show: those in doubt, and the first of each gap."""

_OTHERS_SHARE = 20
"""These get one plot for each so many of the findings'."""

DEFAULT_PLOTS = 600
PLOTS_PER_RESOURCE_DAY = 10
"""On average. A resource-day's samples are fetched once, so plots spread over many cost more."""

MAX_SECTION_ROWS = 200
_WORDINGS_NAMED = 10
OUTCOMES = ("BREACH", "REVIEW", "NO_DATA", "COMPLIANT")
_ROW = ["resource_name", "reserve_type", "provider"]
_FINDING = [
    *map(pl.col, (*_ROW, "day", "interval", "interval_end_time", "outcome", "clauses", "amount_centavos")),
    pl.coalesce(DECIDED, "reason").alias("reason"),
    *map(pl.col, ("doubts", "doubt_reason", "standing", "story")),
]
_SUMS = ("gross", "withheld", "in_review", "unpriced", "doubted", "in_doubt", "cleared", "other_doubts", *OUTCOMES)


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
    _others: list[pl.DataFrame] = field(default_factory=list, init=False)
    _unknown_count: int = field(default=0, init=False)

    def total(self, name: str) -> int:
        return sum(sums[name] for sums in self.totals.values())

    def add_day(self, day: str, verdicts: pl.DataFrame) -> None:
        outcome, amount = pl.col("outcome"), pl.col("amount_centavos")
        verdicts = with_doubt_columns(verdicts).with_columns(
            day=len(self._days),
            interval=(pl.col("interval_end_time") - day_start(date.fromisoformat(day))) // INTERVAL_MS - 1,
            outcome=pl.coalesce("decision", "outcome"),
            clauses=pl.coalesce("decision_clauses", "clauses"),
            is_cleared=(outcome == "BREACH") & (pl.col("decision") == "COMPLIANT"),
            row=pl.struct(_ROW).rle_id(),
        )
        is_doubted = pl.col("doubts") != ""
        sums = verdicts.group_by("provider").agg(
            *((outcome == name).sum().alias(name) for name in OUTCOMES),
            gross=amount.sum(),
            withheld=pl.col("withheld_centavos").sum(),
            in_review=amount.filter(outcome == "REVIEW").sum(),
            unpriced=amount.null_count(),
            doubted=(is_doubted & (outcome == "BREACH")).sum(),
            other_doubts=(is_doubted & (outcome != "BREACH")).sum(),
            cleared=(is_doubted & pl.col("is_cleared")).sum(),
            in_doubt=amount.filter(is_doubted & (outcome == "BREACH")).sum(),
        )
        for row in sums.iter_rows(named=True):
            for name in _SUMS:
                self.totals[row["provider"]][name] += row[name]

        self._unknown_count += len(verdicts.filter(~outcome.is_in(OUTCOMES)))
        rows = verdicts.unique("row", maintain_order=True).select(_ROW).rows()
        cells = np.full((len(rows), INTERVALS_PER_DAY), ord("-"), np.uint8)
        letters = verdicts["outcome"].replace_strict(
            {name: ord(name[0]) for name in OUTCOMES}, default=ord("-"), return_dtype=pl.UInt8
        )
        cells[verdicts["row"].to_numpy(), verdicts["interval"].to_numpy()] = letters.to_numpy()
        for key, line in zip(rows, cells, strict=True):
            self._cells[key][len(self._days)] = line.tobytes().decode().rstrip("-")

        found = verdicts.filter(
            outcome.is_in(OUTCOMES[:2]) | pl.col("decision").is_not_null() | (pl.col("standing") != "PAID")
        )
        self._finding_count += len(found)
        self._findings = [_fair_share(pl.concat([*self._findings, found.select(_FINDING)]), MAX_REASONS)]
        gaps = verdicts.filter(outcome == "NO_DATA")
        starts = gaps.filter(pl.struct("row", "reason").rle_id().is_first_distinct())
        doubted = verdicts.filter(is_doubted, pl.col("decision").is_null(), outcome.is_in(OUTCOMES[2:]))
        others = pl.concat([doubted, starts.filter(~is_doubted)]).select(_FINDING)
        self._others = [_fair_share(pl.concat([*self._others, others]), MAX_OTHERS)]
        self._gaps += (
            starts.select(*_ROW, "day", "interval", "reason").head(max(MAX_REASONS - len(self._gaps), 0)).rows()
        )
        self._gap_count += len(starts)
        self._days.append(day)

    def write(self, client: Client, path: Path, max_plots: int = DEFAULT_PLOTS) -> None:
        places = {key: n for n, key in enumerate(sorted(self._cells))}
        texts: dict[str, int] = {}
        traces: dict[str, int] = {}
        plots: dict[Key, dict[str, Any]] = {}
        for kept, most in ((self._findings, max_plots), (self._others, max_plots // _OTHERS_SHARE)):
            for explanation in _explanations(client, self.run, kept[0], most) if kept else ():
                plots[Key.of(explanation.verdict.key)] = plot_data(explanation, traces)
        order = "resource_name", "reserve_type", "interval_end_time"
        listed = pl.concat([*self._findings, *self._others]).sort(order).to_dicts() if self._findings else []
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
                *[f"Verdicts of an unknown kind, which are not shown: {self._unknown_count:,}."]
                * bool(self._unknown_count),
                *self.instruction_note(),
                *self.wording_note(),
            ],
            "warnings": self.warnings[:MAX_SECTION_ROWS],
            "days": self._days,
            "total": _shown({name: self.total(name) for name in _SUMS}),
            "providers": [
                [name, _shown(sums)]
                for name, sums in sorted(self.totals.items(), key=lambda item: (-item[1]["withheld"], item[0]))
            ],
            "missing": [
                [spoken(DATASET.label(g.dataset)), ROLE.label(g.owed_by), g.interval_count, g.resource_count]
                for g in self.run.data_gaps
            ],
            "rows": [[*key, self._cells[key]] for key in places],
            "findings": [
                [
                    places[row["resource_name"], row["reserve_type"], row["provider"]],
                    *(row[name] for name in ("day", "interval", "outcome", "clauses")),
                    "" if row["amount_centavos"] is None else grouped(php(row["amount_centavos"])),
                    texts.setdefault(row["reason"], len(texts)),
                    plots.get(Key(row["resource_name"], row["reserve_type"], row["interval_end_time"])),
                    row["doubts"],
                    texts.setdefault(row["doubt_reason"], len(texts)),
                    row["standing"] or "",
                    texts.setdefault(row["story"] or "", len(texts)),
                ]
                for row in listed
            ],
            "standing": standing_summary(self.run.standings) if self.run.HasField("standings") else "",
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

    def instruction_note(self) -> list[str]:
        count = self.run.unreported_grid_day_count
        grid_days = f"{count:,} grid-day{'s' * (count != 1)}"
        note = f"No instruction to a governor could be checked for {grid_days} without a Dispatch Instruction Report."
        return [note] if count else []

    def wording_note(self) -> Iterator[str]:
        if unknown := self.run.unknown_wordings:
            named = [f'"{each.wording}" under {each.category}' for each in unknown[:_WORDINGS_NAMED]]
            others = f"; and {len(unknown) - len(named):,} more" * (len(unknown) > len(named))
            yield f"Rows with these unknown wordings were read by category and MW: {'; '.join(named)}{others}."

    def _price_note(self) -> list[str]:
        count = self.total("unpriced")
        return (
            [
                f"{counted(count, 'interval has', 'intervals have')} no price, "
                "so the sums leave that out and no statement can be issued."
            ]
            if count
            else []
        )


def standing_summary(standings: pb.Standings) -> str:
    counts = ", ".join(f"{each.interval_count:,} {spoken(field_text(each, 'state'))}" for each in standings.counts)
    pesos = "The amounts are unknown while settlement is away."
    if standings.withheld_php:
        withheld, repaid, fined = map(grouped, (standings.withheld_php, standings.repaid_php, standings.fined_php))
        pesos = (
            f"By the latest statement PHP {withheld} is withheld and PHP {repaid} repaid; penalties are PHP {fined}."
        )
    in_breach = counted(standings.in_breach_count, "interval stands", "intervals stand")
    return f"Today {in_breach} in breach. By standing: {counts or 'none'}. {pesos}"


def _shown(sums: dict[str, int]) -> dict[str, Any]:
    return (
        sums
        | {name: grouped(php(sums[name])) for name in ("gross", "withheld", "in_review", "in_doubt")}
        | {"share": sums["withheld"] / (sums["gross"] or 1)}
    )


def _fair_share(
    findings: pl.DataFrame, limit: int, among: Sequence[str] = ("resource_name", "outcome")
) -> pl.DataFrame:
    """Return up to `limit` rows, taken from each group in turn, the largest amounts first."""
    ordered = findings.sort("amount_centavos", descending=True, nulls_last=True, maintain_order=True)
    return ordered.sort(pl.int_range(pl.len()).over(among), maintain_order=True).head(limit)


def _explanations(
    client: Client, run: pb.Run, findings: pl.DataFrame, max_plots: int
) -> Iterator[verdicts_pb2.Explanation]:
    # A reserve type of a later release cannot be asked about, so it goes without a plot.
    unit, findings = ["resource_name", "day"], findings.filter(pl.col("reserve_type").is_in(RESERVE_TYPES))
    units = findings.group_by(unit, maintain_order=True).agg(pl.col("amount_centavos").sum())
    units = _fair_share(units, -(-max_plots // PLOTS_PER_RESOURCE_DAY), ["resource_name"])
    chosen = _fair_share(findings.join(units, unit, "semi", maintain_order="left"), max_plots, [*unit, "outcome"]).sort(
        unit
    )
    keys = [Key(*row).message() for row in chosen.select(Key._fields).iter_rows()]
    for start in range(0, len(keys), PAGE_SIZE):
        request = pb.ExplainVerdictsRequest(run_id=run.run_id, keys=keys[start : start + PAGE_SIZE])
        yield from (response.explanation for response in client.assessment.ExplainVerdicts(request))


def _page(data: dict[str, Any]) -> str:
    page, style, script = (
        (resources.files(__package__) / name).read_text(encoding="utf-8")
        for name in ("page.html", "page.css", "page.js")
    )
    style, script = plot_file("plots.css") + style, plot_file("plots.js") + script
    # With no "<" in it, the data can neither close its element nor open another.
    safe = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return (
        page.replace("{{hash}}", digest)
        .replace("{{style}}", style)
        .replace("{{script}}", script)
        .replace("{{data}}", safe)
    )
