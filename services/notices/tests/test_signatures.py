"""Signed documents, as `asmon verify` and poppler see them."""

import random
import time
from contextlib import contextmanager
from datetime import timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from asmon.notices.v1 import notices_pb2 as pb
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon_cli._local_stack.authority import Authority
from asmon_cli._verifying.signatures import DoesNotHold, Trust, check_pdf, read_authorities
from asmon_kit.calling.client import Connection
from asmon_kit.party.client import new_id
from asmon_notices._signing.keys import SigningKey, read_key
from asmon_notices._signing.pades import signed_pdf
from asmon_notices.settings import NoticesSettings
from services.notices.tests.test_documents import breach, download, order, read, text_of
from tests.support.commands import ASMON, shell
from tests.support.time_stamps import time_authority
from tests.support.world import refused

pytestmark = pytest.mark.extended


def trust_in(path):
    return Trust(authorities := read_authorities(path), authorities)


def issued(world, period="2025-01"):
    return download(world, order(world, period))


@contextmanager
def restarted(world, **settings):
    world.start_again("notices", **settings)
    try:
        yield
    finally:
        world.start_again("notices")


def test_poppler_and_verify_agree_and_the_key_is_not_the_one_for_tls(world, tmp_path):
    (path := tmp_path / "notice.pdf").write_bytes(issued(world))
    said = shell("pdfsig", "-nocert", path).stdout
    assert all(words in said for words in ("ETSI.CAdES.detached", "Total document signed", "Signature is Valid"))
    said = shell(ASMON, "verify", path, "--authority", world.folder.authority.certificate_file).stdout
    assert "the signer's own word" in said and "holds" in said
    assert "has the digital signature of asmon local stack" in text_of(path.read_bytes())
    keys = world.folder.authority.signing_folder, world.folder.certificate("notices")
    assert len({(each / "tls.key").read_bytes() for each in keys}) == 2
    other = Authority(tmp_path / "other").certificate_file
    assert "had not certified" in shell(ASMON, "verify", path, "--authority", other, code=1).stderr


def is_accepted(pdf, trust):
    try:
        return bool(check_pdf(pdf, trust))
    except DoesNotHold:
        return False


def test_no_changed_or_added_byte_passes(world):
    pdf, trust, chance = issued(world), trust_in(world.folder.authority.certificate_file), random.Random(1)
    places = [*chance.sample(range(len(pdf)), 150), *range(start := pdf.index(b"/Contents <"), start + 1700, 7)]
    changed = {place: pdf[:place] + bytes([pdf[place] ^ 1]) + pdf[place + 1 :] for place in places}
    assert [place - start for place, each in changed.items() if is_accepted(each, trust)] == []
    assert is_accepted(pdf, trust) and not is_accepted(pdf + b"\n", trust)


def test_a_signature_outlives_its_certificate_and_a_document_waits_for_the_next(world):
    authority, request_id = world.folder.authority, new_id()
    authority.issue_for_signing(timedelta(seconds=4))
    pdf = download(world, first := order(world, "2025-02"))
    time.sleep(4)
    with refused("CANNOT_SIGN", "Renew it"):
        order(world, "2025-02", request_id=request_id)
    authority.issue_for_signing()
    numbers = {order(world, "2025-02", request_id=request_id) for _ in range(2)}
    assert numbers == {"NOB-2025-02-0002"} and download(world, first) == pdf
    assert all(is_accepted(each, trust_in(authority.certificate_file)) for each in (pdf, download(world, *numbers)))


def test_a_party_cannot_sign_with_its_own_certificate_from_the_same_authority(world):
    with restarted(world, SIGNING_DIR=""):
        plain = issued(world)
    folder = world.folder.certificate("ALPHA")
    key = load_pem_private_key((folder / "tls.key").read_bytes(), None)
    key = SigningKey(key, x509.load_pem_x509_certificates((folder / "tls.crt").read_bytes()))
    with pytest.raises(DoesNotHold, match="a certificate for TLS"):
        check_pdf(signed_pdf(plain, key, NoticesSettings()), trust_in(folder / "ca.crt"))
    with pytest.raises(Exception, match="the service's TLS key"):
        read_key(folder, folder)


def test_with_no_key_it_goes_on_and_says_so_and_a_stored_pdf_stays_as_it_is(world, tmp_path):
    with restarted(world, SIGNING_DIR=str(tmp_path)):
        (path := tmp_path / "notice.pdf").write_bytes(download(world, number := order(world, "2025-03")))
    assert "go out unsigned" in (world.folder.path / "notices.log").read_text()
    assert "has no digital signature" in text_of(path.read_bytes()) and read(world, number).signed_by == ""
    assert download(world, number) == path.read_bytes()
    authority = world.folder.authority.certificate_file
    assert "it has no signature" in shell(ASMON, "verify", path, "--authority", authority, code=1).stderr


def test_a_time_stamp_is_checked_and_a_retry_after_its_authority_was_away_gives_one_document(world, tmp_path):
    asked = pb.IssueDocumentRequest(request_id=new_id(), breaches=[breach("01:05")])
    asked.document.CopyFrom(pb.Document(kind="KIND_NOTICE_OF_BREACH", provider="ALPHA", billing_period="2025-04"))
    with time_authority(clocks := tmp_path / "clocks.crt") as server, restarted(world, TIMESTAMP_URL=server.url):
        order(world, "2025-05")
        server.is_away = True
        with refused("NO_TIME_STAMP"):
            hasty = Connection(world.addresses["notices"], world.folder.certificate("SETTLEMENT"), patience_s=1)
            NoticeServiceStub(hasty.channel).IssueDocument(asked)
        server.is_away = False
        numbers = {world.party("SETTLEMENT").notices.IssueDocument(asked).document_id for _ in range(2)}
    assert numbers == {"NOB-2025-04-0001"}
    (path := tmp_path / "notice.pdf").write_bytes(download(world, *numbers))
    command = ASMON, "verify", path, "--authority", world.folder.authority.certificate_file
    assert "Test stamper stamped that" in shell(*command, "--time-authority", clocks).stdout
    assert "an authority that you did not give" in shell(*command).stdout
    assert "Signature is Valid" in shell("pdfsig", "-nocert", path).stdout


def test_only_a_manifest_is_signed_and_only_for_compliance(world):
    with refused("BAD_FIELD"):
        world.party("COMPLIANCE").notices.SignManifest(pb.SignManifestRequest(manifest=b"%PDF-1.7"))
    with refused("ROLE_NOT_ALLOWED"):
        world.party("ECO").notices.SignManifest(pb.SignManifestRequest(manifest=b"{}"))
