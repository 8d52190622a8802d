"""The platform's authority is an intermediate one, with the files that cert-manager then writes."""

from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from asmon.notices.v1 import notices_pb2, notices_pb2_grpc
from asmon_kit.calling.client import Connection
from tests.support.misuse import outcome
from tests.support.world import World

PEM = serialization.Encoding.PEM


class Signed:
    def __init__(self, subject, by=None, is_authority=False):
        self.key, name, now = (
            ec.generate_private_key(ec.SECP256R1()),
            x509.Name.from_rfc4514_string(subject),
            datetime.now(UTC),
        )
        self.name, self.root, signer = name, by.root if by else self, by or self
        hour = timedelta(hours=1)
        builder = x509.CertificateBuilder(
            signer.name, name, self.key.public_key(), x509.random_serial_number(), now - hour, now + hour
        )
        extension = (
            x509.BasicConstraints(True, None)
            if is_authority
            else x509.SubjectAlternativeName([x509.DNSName("localhost")])
        )
        self.pem = builder.add_extension(extension, is_authority).sign(signer.key, hashes.SHA256()).public_bytes(PEM)
        self.chain = self.pem + by.chain if by else b""

    def write(self, folder):
        folder.mkdir()
        (folder / "ca.crt").write_bytes(self.root.pem)
        (folder / "tls.crt").write_bytes(self.chain)
        (folder / "tls.key").write_bytes(
            self.key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
        return folder


@pytest.mark.extended
def test_only_its_own_authority_and_those_that_are_listed_may_name_a_role(tmp_path):
    root = Signed("CN=root", is_authority=True)
    ours, sibling, namesake, listed = (Signed(f"CN={name}", root, True) for name in ("asmon", "hr", "asmon", "next"))
    (tmp_path / "listed.crt").write_bytes(listed.pem)
    settings = {
        "TLS_DIR": str(Signed("CN=notices,OU=NOTICES", ours).write(tmp_path / "own")),
        "AUTHORITIES_FILE": str(tmp_path / "listed.crt"),
    }
    with World(tmp_path, settings, ["notices"]) as world:

        def answer(number, authority):
            folder = Signed("CN=ECO,OU=ECO", authority).write(tmp_path / str(number))
            channel = Connection(world.addresses["notices"].replace("127.0.0.1", "localhost"), folder).channel
            return outcome(
                lambda: notices_pb2_grpc.NoticeServiceStub(channel).ListDocuments(notices_pb2.ListDocumentsRequest())
            )

        answers = [answer(*each) for each in enumerate([ours, listed, sibling, namesake, root])]
    assert answers == ["OK", "OK", *["FOREIGN_AUTHORITY"] * 3]
