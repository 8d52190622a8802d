"""Makes an evidence bundle, a piece at a time, so that one of any size needs neither memory nor disk."""

import hashlib
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import chain
from typing import Any

from asmon.notices.v1 import notices_pb2
from asmon_compliance._evidence import record_files
from asmon_compliance._evidence.input_files import InputFiles
from asmon_compliance._evidence.report_files import DIR, ReportFiles, runs_of
from asmon_compliance._evidence.subjects import Subject
from asmon_compliance._inputs.owed import HELD_DATASETS, LOOK_BACK
from asmon_compliance._platform import Platform
from asmon_compliance._runs.builds import UNRECORDED_BUILD
from asmon_compliance._runs.runs import editions_of
from asmon_kit.calling.client import all_pages
from asmon_kit.data.bundles import INPUTS, MANIFEST, RULEBOOK, SIGNATURE, VERDICTS, Manifest
from asmon_kit.data.spreadsheet import as_text
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import ONE_DAY, day_end, iso
from asmon_kit.messages.replies import chunks_of

_STATEMENTS = (
    notices_pb2.KIND_PRELIMINARY_STATEMENT,
    notices_pb2.KIND_ADJUSTMENT_STATEMENT,
    notices_pb2.KIND_FINAL_STATEMENT,
)
_README = """\
This is an evidence bundle of asmon. To check it, with no account and no network:

    asmon verify THIS_FILE.zip --authority THE_OPERATORS_CERTIFICATE

inputs/         The data that the verdicts rest on. Words in the DIR that may name another plant are withheld.
rulebook.json   Every parameter of the rules, with its clause.
verdicts.csv    What the rules alone give.
decisions.csv   What the ECO has decided since, and where each interval stood when this was made.
case.csv        What each party has said in the case.
documents/      The flags, notices, statements and reports.
manifest.json   What this is about, and the SHA-256 of every other file. manifest.p7s is its signature.
"""


def file_name_of(*words: object) -> str:
    """Return a name that is safe on any system, whatever a resource is called."""
    return "-".join(re.sub(r"[^A-Za-z0-9_-]+", "_", str(word)) for word in words)


class _Pipe(io.RawIOBase):
    """Takes what is written to a zip. It cannot seek, so zipfile never goes back."""

    def __init__(self) -> None:
        self._written = bytearray()

    def write(self, content: Any) -> int:
        self._written += content
        return len(content)

    def drained(self) -> Iterator[bytes]:
        written, self._written = bytes(self._written), bytearray()
        return chunks_of(written)


class Bundle:
    def __init__(self, platform: Platform, subject: Subject) -> None:
        self._platform, self._subject, self._data = platform, subject, StoredData(platform.data, subject.run.revision)
        with platform.database.read() as session:
            self._reports = ReportFiles(self._data, session, subject.run, subject.results)
        self._documents = self._own_documents()
        self._digests: dict[str, str] = {}
        self.file_name = f"{file_name_of(*re.split(' (?:on|in) ', subject.name))}.zip"
        self.is_signed = False
        """It is known once the last chunk has been given."""

    def chunks(self) -> Iterator[bytes]:
        pipe = _Pipe()
        with zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
            for name, chunks in chain(self._files(), self._manifest_and_signature()):
                digest = hashlib.sha256()
                with archive.open(name, "w") as member:
                    for chunk in chunks:
                        member.write(chunk)
                        digest.update(chunk)
                        yield from pipe.drained()
                self._digests[name] = digest.hexdigest()
        yield from pipe.drained()

    def _files(self) -> Iterator[tuple[str, Iterable[bytes]]]:
        platform, subject = self._platform, self._subject
        yield "README.txt", [_README.encode()]
        yield RULEBOOK, [json.dumps(json.loads(subject.run.editions), indent=1, ensure_ascii=False).encode()]
        yield VERDICTS, record_files.verdict_lines(platform, subject)
        yield "decisions.csv", record_files.decision_lines(platform, subject)
        yield "case.csv", record_files.case_lines(platform, subject)
        inputs = InputFiles(self._data, editions_of(subject.run), subject.provider)
        for number, file in enumerate(chain(inputs.of(subject.results), self._reports.files(inputs.headers[DIR])), 1):
            yield f"{INPUTS}/{file_name_of(f'{number:04}', *file.words)}.csv", file.chunks
        for document in self._documents:
            for suffix in ["pdf", *["csv"] * bool(document.annex_sha256)]:
                asked = notices_pb2.CopyDocumentRequest(document_id=document.document_id, annex=suffix == "csv")
                yield (
                    f"documents/{document.document_id}.{suffix}",
                    (each.chunk for each in platform.notices.CopyDocument(asked)),
                )

    def _own_documents(self) -> list[notices_pb2.Document]:
        subject = self._subject
        if not (subject.case_ids or subject.flag_ids):
            return []
        asked = notices_pb2.ListDocumentsRequest(
            billing_period=subject.billing_period, provider=subject.provider, every_kind=True
        )
        return [
            each
            for each in all_pages(self._platform.notices.ListDocuments, asked)
            if each.provider == subject.provider
            and (
                each.case_id in subject.case_ids
                or each.document_id in subject.flag_ids
                or (subject.case_ids and each.kind in _STATEMENTS)
            )
        ]

    def _covered_days(self) -> dict[str, list[tuple[date, date]]]:
        first, last = self._subject.results[0].day, self._subject.results[-1].day
        covered = self._data.covered_days([*HELD_DATASETS, "SCHEDULES"], first - LOOK_BACK, last + 2 * ONE_DAY)
        return {dataset: [(run[0], run[-1]) for run in runs_of(days)] for (dataset, _), days in covered.items()}

    def _manifest_and_signature(self) -> Iterator[tuple[str, Iterable[bytes]]]:
        subject, run, plant_days = self._subject, self._subject.run, dict[str, list[date]]()
        for result in subject.results:
            plant_days.setdefault(as_text(result.resource_name), []).append(result.day)
        manifest = Manifest(
            subject=subject.name,
            provider=subject.provider,
            run_id=run.run_id,
            revision=run.revision,
            computed_by=sorted({result.computed_by or UNRECORDED_BUILD for result in subject.results}),
            # Release 1.0.0 also judged intervals that had not ended.
            assessed_at=iso(run.ended_by_ms or day_end(run.last_day + ONE_DAY)),
            plant_days=plant_days,
            covered_days=self._covered_days(),
            definitions=list(self._reports.definitions.values()),
            files=self._digests,
        )
        content = manifest.model_dump_json(indent=1).encode()
        signature = self._platform.notices.SignManifest(notices_pb2.SignManifestRequest(manifest=content)).signature
        self.is_signed = bool(signature)
        yield MANIFEST, [content]
        if signature:
            yield SIGNATURE, [signature]
