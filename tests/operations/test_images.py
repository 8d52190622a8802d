"""Each Dockerfile is built as it stands, and one small case goes through the five images."""

import json
import os
import shutil

import psutil
import pytest
from pypdf import PdfReader

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon_cli._transfers import documents
from asmon_kit.party.client import SERVICES
from tests.support.browsing import ConsoleWorld
from tests.support.commands import ASMON, shell
from tests.support.images import image_store
from tests.support.month import Month
from tests.support.world import new_databases

pytestmark = pytest.mark.slow

USER = 10001


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    with image_store(tmp_path_factory.mktemp("images")) as tool:
        tool.build_all()
        yield tool


class Containers(ConsoleWorld):
    """Each service runs its image's entry point. Of this machine's files it has its certificates and the clock."""

    def __init__(self, path, urls, buildah):
        super().__init__(path, urls=urls)
        self.buildah = buildah
        (path / "shared").mkdir()
        self.clock_file = self.clock_file.rename(path / "shared/clock")

    def command_of(self, service):
        stated, keys = self.settings_of(service), self.folder.path / "console"
        own = shutil.copytree(stated["TLS_DIR"], self.folder.path / f"{service}-tls", copy_function=shutil.copyfile)
        shutil.copyfile(keys / "signer.pub", own / "signer.pub")
        own.chmod(0o755)
        (keys / "links").mkdir(exist_ok=True)
        os.chown(keys / "links", USER, USER)
        mounts = [f"--volume={own}:/tls:ro", f"--volume={self.clock_file.parent}:/shared:ro"]
        inside = {
            "TLS_DIR": "/tls",
            "CLOCK_FILE": "/shared/clock",
            "BLOCKED_FILE": "",
            "LOCAL_SIGNER_FILE": "/tls/signer.pub",
        }
        if service == "notices":
            shutil.copytree(stated["SIGNING_DIR"], own / "signing", copy_function=shutil.copyfile).chmod(0o755)
            inside["SIGNING_DIR"] = "/tls/signing"
        if service == "console":
            mounts, inside["LINKS_DIR"] = [*mounts, f"--volume={keys}/links:/links"], "/links"
        settings = [f"--env=ASMON_{key}={value}" for key, value in (stated | inside).items()]
        container = self.buildah("from", "--pull-never", f"asmon-{service}")
        entry_point = json.loads(self.buildah("inspect", container))["OCIv1"]["config"]["Entrypoint"]
        return [*self.buildah.command, "run", "--isolation=chroot", *mounts, *settings, container, *entry_point]


def test_a_case_goes_through_the_five_images_as_their_own_user(buildah, tmp_path):
    with new_databases(SERVICES) as urls, Containers(tmp_path, urls, buildah) as world:
        for service, launcher in world.processes.items():
            (*_, process) = psutil.Process(launcher.pid).children(recursive=True)
            assert (process.cmdline()[-1], set(process.uids()), set(process.gids())) == (
                f"asmon_{service}",
                {USER},
                {USER},
            )
        for service in SERVICES:
            info = common_pb2_grpc.InfoServiceStub(world.party("MO").connections[service].channel)
            assert info.GetInfo(common_pb2.GetInfoRequest()).service == service

        month = Month(world).notified()
        assert month.preliminary.amounts.withheld_php == "4000.00"
        notice = month.documents("NOTICE_OF_BREACH", count=2)[0]
        pdf, _ = documents.download(month.eco, notice, tmp_path / "notices")
        assert "2,000.00" in "".join(page.extract_text() for page in PdfReader(pdf).pages)
        assert "holds" in shell(ASMON, "verify", pdf, "--authority", world.folder.authority.certificate_file).stdout
        beta = world.visitor("BETA")
        assert "2,000.00" in beta.page(f"periods/{month.name}/").text
        assert "plotsOf" in beta.page("/shared/plots.js").text
