"""Each Dockerfile is built as it stands, and one small case goes through the five images.

buildah needs no engine, but it needs root here. Nothing is pulled: a Debian system with Python stands in for the base
image, under its name, and pip finds every package in a mounted folder.
"""

import json
import os
import platform
import re
import shutil

import psutil
import pytest
from pypdf import PdfReader

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon_cli._transfers import documents
from asmon_kit.party.client import SERVICES
from tests.support.browsing import ConsoleWorld
from tests.support.commands import BIN, ROOT, shell
from tests.support.month import Month
from tests.support.world import new_databases

pytestmark = pytest.mark.slow

USER = 10001
IMAGES = (*SERVICES, "console")
BASE_PACKAGES = "python3,python3-venv,python-is-python3,libstdc++6"


def dockerfile(service):
    return ROOT / ("services" if service in SERVICES else "") / service / "Dockerfile"


class Buildah:
    """With a store of its own, so that the machine's images are neither used nor changed."""

    def __init__(self, folder):
        self.command = ["buildah", f"--root={folder}/store", f"--runroot={folder}/run"]

    def __call__(self, *arguments):
        return shell(*self.command, *arguments).stdout.strip()

    def add_base(self, name, folder):
        suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
        shell("mmdebstrap", "--quiet", "--variant=essential", f"--include={BASE_PACKAGES}", suite, folder / "base.tar")
        container = self("from", "scratch")
        self("add", container, folder / "base.tar", "/")
        # Compiling every module would take much of the builds' time.
        pip = "--env=PIP_NO_INDEX=1", "--env=PIP_FIND_LINKS=/wheels", "--env=PIP_COMPILE=0"
        self("config", "--env=PATH=/usr/bin:/bin", *pip, container)
        self("commit", "--quiet", "--rm", container, name)


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    assert os.geteuid() == 0, "building images with buildah's chroot isolation needs root"
    folder = tmp_path_factory.mktemp("images")
    tool, wheels = Buildah(folder), folder / "wheels"
    (base,) = {name for service in IMAGES for name in re.findall(r"^FROM (\S+)", dockerfile(service).read_text(), re.M)}
    try:
        tool.add_base(base, folder)
        python = re.search(r":([0-9.]+)", base)[1]
        download = "download", "--quiet", "--only-binary=:all:", f"--python-version={python}", f"--dest={wheels}"
        shell(BIN / "pip", *download, "--constraint", ROOT / "constraints.txt", ROOT, "hatchling")
        for service in IMAGES:
            options = "--isolation=chroot", "--pull-never", f"--volume={wheels}:/wheels:ro", f"--tag=asmon-{service}"
            tool("build", "--quiet", *options, f"--file={dockerfile(service)}", ROOT)
        yield tool
    finally:
        tool("rm", "--all")
        tool("rmi", "--all", "--force")


class Containers(ConsoleWorld):
    """Each service runs its image's entry point. Of this machine's files it has its certificate and the clock."""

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
        beta = world.visitor("BETA")
        assert "2,000.00" in beta.page(f"periods/{month.name}/").text
        assert "plotsOf" in beta.page("/shared/plots.js").text
