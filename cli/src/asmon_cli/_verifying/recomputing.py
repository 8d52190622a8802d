"""Assesses a bundle's inputs on a private stack, as `asmon run` does, and holds the verdicts against the bundle's."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from asmon.compliance.v1 import assessment_pb2, verdicts_pb2, wordings_pb2
from asmon.ingest.v1 import batches_pb2, ingest_pb2
from asmon_cli._local_stack.stack import private_stack
from asmon_cli._runs import runs
from asmon_cli._transfers import files
from asmon_kit.data.bundles import INPUTS, RULEBOOK, VERDICTS, Manifest
from asmon_kit.data.csv_columns import VERDICT_COLUMNS, header_line, lines_of
from asmon_kit.market.clock import set_clock
from asmon_kit.market.time import iso, parse_time
from asmon_kit.messages.wire import DATASET, Names
from asmon_kit.party.client import Client, Failure, new_id
from asmon_kit.party.file_uploads import send_batch

_KEY = ["RESOURCE_NAME", "TIME_INTERVAL", "RESERVE_TYPE"]
_COMPARED = [
    "VERDICT",
    "CLAUSES",
    "ACCURACY_PCT",
    "RESPONSE_TIME_S",
    "AGC_COMPLIANCE_PCT",
    "AMOUNT_PHP",
    "WITHHELD_PHP",
]
"""A later release may reword a reason or refine a doubt, so those are only signed."""

_LISTED = 20
_APART = dict.fromkeys(("RULEBOOK_FILE", "OTLP_ENDPOINT", "OIDC_ISSUER"), "")
"""Whatever this machine's own settings are."""


@dataclass
class Recomputed:
    verdicts: pl.DataFrame
    differences: list[str] = field(default_factory=list)
    other_doubts_count: int = 0


def _restore_the_context(client: Client, manifest: Manifest) -> None:
    """Give the stack what no file can: the days for which anything had come, and the ECO's words on wordings."""
    for dataset, ranges in manifest.covered_days.items():
        for first, last in ranges:
            nothing = batches_pb2.NothingToReport(dataset=DATASET.number(dataset))
            header = batches_pb2.BatchHeader(request_id=new_id(), first_day=str(first), last_day=str(last))
            send_batch(client, header, [nothing])
    for each in manifest.definitions:
        asked = wordings_pb2.DefineWordingRequest(
            request_id=new_id(),
            wording=each.wording,
            category=each.category,
            meaning=Names(verdicts_pb2.Meaning).number(each.meaning),
            reason="As the bundle has it",
        )
        client.wordings.DefineWording(asked)


def _own_lines(client: Client, run: assessment_pb2.Run, manifest: Manifest) -> Iterator[bytes]:
    """The days around a bundle's own have only the data that those need, so their verdicts mean nothing."""
    yield header_line(VERDICT_COLUMNS)
    for day, verdicts in runs.verdict_days(client, run):
        own = [resource for resource, days in manifest.plant_days.items() if day in map(str, days)]
        yield lines_of(verdicts.filter(pl.col("resource_name").is_in(own)), VERDICT_COLUMNS)


def _table(content: bytes | Path) -> pl.DataFrame:
    try:
        return pl.read_csv(content, infer_schema=False, columns=[*_KEY, *_COMPARED, "DOUBTS"]).fill_null("")
    except pl.exceptions.PolarsError:
        raise Failure(f"{VERDICTS} is not a table of verdicts.") from None


def _in_words(row: dict[str, str | None]) -> str:
    which = " ".join(row[name] or "" for name in _KEY)
    if row["VERDICT"] is None or row["VERDICT_now"] is None:
        return f"{which}: {'the bundle' if row['VERDICT'] is None else 'recomputing'} gives no verdict."
    differing = (name for name in _COMPARED if row[name] != row[f"{name}_now"])
    said = (
        f"{name} is {row[name] or 'empty'}, and recomputes as {row[f'{name}_now'] or 'empty'}" for name in differing
    )
    return f"{which}: {'; '.join(said)}."


def _compared(stated: pl.DataFrame, anew: pl.DataFrame) -> Recomputed:
    both = stated.join(anew, _KEY, "full", suffix="_now", coalesce=True).sort(_KEY)
    differing = both.filter(pl.any_horizontal(pl.col(name).ne_missing(pl.col(f"{name}_now")) for name in _COMPARED))
    differences = list(map(_in_words, differing.head(_LISTED).iter_rows(named=True)))
    differences += [f"{len(differing) - _LISTED:,} more verdicts differ."] * (len(differing) > _LISTED)
    differences += [f"{VERDICTS} lists a verdict twice."] * stated.select(_KEY).is_duplicated().any()
    return Recomputed(anew, differences, len(both.filter(pl.col("DOUBTS") != pl.col("DOUBTS_now"))))


def recompute(folder: Path, manifest: Manifest) -> Recomputed:
    """`folder` holds the bundle's files."""
    stated, days = _table(folder / VERDICTS), [day for own in manifest.plant_days.values() for day in own]
    set_clock(clock_file := folder / "clock", iso(parse_time(manifest.assessed_at, "assessed_at")))
    settings = {"CLOCK_FILE": str(clock_file), **_APART}
    with private_stack(settings, ["ingest", "compliance", "settlement"], forks=True) as stack:
        client = stack.client()
        _restore_the_context(client, manifest)
        files.submit_all(client, files.find_files([folder / INPUTS]), ingest_pb2.FileHeader())
        run = runs.create_run(client, str(folder / RULEBOOK), first_day=str(min(days)), last_day=str(max(days)))
        return _compared(stated, _table(b"".join(_own_lines(client, runs.await_run(client, run), manifest))))
