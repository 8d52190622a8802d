"""The platform's authority is an intermediate one, with the files that cert-manager then writes."""

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from asmon.notices.v1 import notices_pb2, notices_pb2_grpc
from asmon_kit.calling.client import Connection
from tests.support.certificates import Signed
from tests.support.misuse import outcome
from tests.support.world import World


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


@pytest.mark.extended
def test_a_service_takes_no_server_of_another_authority_under_the_root_for_its_neighbour(tmp_path):
    root = Signed("CN=root", is_authority=True)
    ours, sibling = (Signed(f"CN={name}", root, True) for name in ("asmon", "hr"))
    (tmp_path / "ours.crt").write_bytes(ours.pem)
    (tmp_path / "sibling.crt").write_bytes(sibling.pem)
    settings = {
        "TLS_DIR": str(Signed("CN=notices,OU=NOTICES", sibling).write(tmp_path / "impostor")),
        "AUTHORITIES_FILE": str(tmp_path / "ours.crt"),
    }
    service, console, party = (
        Signed(f"CN={name},OU={name}", ours).write(tmp_path / name) for name in ("COMPLIANCE", "CONSOLE", "ECO")
    )
    with World(tmp_path, settings, ["notices"]) as world:

        def answer(folder, **options):
            channel = Connection(
                world.addresses["notices"].replace("127.0.0.1", "localhost"), folder, 0, **options
            ).channel
            return outcome(lambda: health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()))

        assert [answer(service), answer(console)] == ["UNAVAILABLE"] * 2
        assert answer(service, authorities_file=tmp_path / "sibling.crt") == answer(party) == "OK"
        (party / "ca.crt").write_bytes(ours.pem)
        assert answer(party) == "UNAVAILABLE"
