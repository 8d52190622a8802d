"""Says whether a document or an evidence bundle holds, or names what differs."""

import tempfile
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import grpc

from asmon_cli._output import terminal
from asmon_cli._verifying.recomputing import Recomputed, recompute
from asmon_cli._verifying.signatures import DoesNotHold, Trust, check_detached, check_pdf
from asmon_cli._verifying.unpacking import Archive
from asmon_kit.data.bundles import MANIFEST, SIGNATURE, Manifest
from asmon_kit.errors import Refusal
from asmon_kit.messages.texts import counted
from asmon_kit.party.client import Failure

_MAX_PDF_BYTES = 256 << 20
_UNSIGNED = (
    "it has no signature. Either that was removed, or it comes from a deployment or a release that signed nothing"
)


def verify(path: Path, trust: Trust, allows_unsigned: bool) -> None:
    """Its kind is told by its first bytes."""
    with path.open("rb") as file:
        opening = file.read(4)
    if opening.startswith(b"PK"):
        with closing(Archive(path)) as archive:
            _verify_a_bundle(path, archive, trust, allows_unsigned)
    elif opening == b"%PDF" and path.stat().st_size <= _MAX_PDF_BYTES:
        _verify_a_document(path, trust)
    else:
        raise Failure(
            f"{path} does not hold: it is neither an evidence bundle nor a PDF of at most {_MAX_PDF_BYTES >> 20} MiB."
        )


def _verify_a_document(path: Path, trust: Trust) -> None:
    try:
        if not (signed := check_pdf(path.read_bytes(), trust)):
            raise DoesNotHold(_UNSIGNED)
    except DoesNotHold as cause:
        raise Failure(f"{path} does not hold: {cause}.") from None
    terminal.say(f"{signed}\n{path} holds: it has not been changed since.")


def _signed_manifest(path: Path, archive: Archive, trust: Trust, allows_unsigned: bool) -> tuple[Manifest, bool]:
    if (content := archive.read(MANIFEST)) is None:
        raise Failure(f"{path} does not hold: it has no {MANIFEST}, so it is no evidence bundle.")
    if (signature := archive.read(SIGNATURE)) is None:
        if not allows_unsigned:
            raise Failure(f"{path} does not hold: {_UNSIGNED}. With --allow-unsigned it is recomputed all the same.")
        return archive.manifest_in(content), False
    try:
        terminal.say(check_detached(content, signature, trust))
    except DoesNotHold as cause:
        raise Failure(f"{path} does not hold. As to {MANIFEST}, {cause}.") from None
    return archive.manifest_in(content), True


def _verify_a_bundle(path: Path, archive: Archive, trust: Trust, allows_unsigned: bool) -> None:
    archive.require_within_limits()
    manifest, is_signed = _signed_manifest(path, archive, trust, allows_unsigned)
    terminal.say(
        f"It is about {manifest.subject}: verdicts of {manifest.provider or 'no registered owner'}, "
        f"from {manifest.run_id} on revision {manifest.revision}."
    )
    with tempfile.TemporaryDirectory(prefix="asmon-") as folder:
        differences = list(archive.unpack(manifest, Path(folder)))
        try:
            recomputed = recompute(Path(folder), manifest)
        except (Failure, Refusal, OSError, grpc.RpcError) as error:
            cause = error.details() if isinstance(error, grpc.RpcError) else str(error).replace(f"{folder}/", "")
            raise Failure(
                "\n".join([f"{path} does not hold.", *differences, f"It cannot be recomputed: {cause}"])
            ) from None
    if differences := [*differences, *recomputed.differences]:
        raise Failure("\n".join([f"{path} does not hold.", *differences]))
    _summarise(recomputed, len(manifest.files))
    terminal.say(
        f"{path} holds." if is_signed else f"{path} agrees with itself. It is unsigned, so anyone may have made it."
    )


def _summarise(recomputed: Recomputed, file_count: int) -> None:
    breaches = recomputed.verdicts.filter(VERDICT="BREACH")
    amounts = breaches["WITHHELD_PHP"].to_list()
    pesos = f"PHP {sum(map(Decimal, amounts)):,.2f}" if all(amounts) else "an amount that lacks a price"
    terminal.say(
        f"Its {file_count:,} files are as listed, and its {counted(len(recomputed.verdicts), 'verdict')} "
        f"recompute the same: by the rules alone, {len(breaches):,} in breach, for {pesos}."
    )
    if count := recomputed.other_doubts_count:
        terminal.tell(f"warning: this release gives {counted(count, 'verdict')} other doubts, which change none.")
