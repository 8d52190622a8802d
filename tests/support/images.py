"""Builds the Dockerfiles as they stand.

buildah needs no engine, but it needs root here. Nothing is pulled: a Debian system with Python stands in for the base
image, under its name, and pip finds every package in a mounted folder.
"""

import os
import platform
import re
from contextlib import contextmanager

from asmon_kit.party.client import SERVICES
from tests.support.commands import BIN, ROOT, shell

IMAGES = (*SERVICES, "console")
BASE_PACKAGES = "python3,python3-venv,python-is-python3,libstdc++6"


def dockerfile(service, checkout=ROOT):
    return checkout / ("services" if service in SERVICES else "") / service / "Dockerfile"


class Buildah:
    """With a store of its own, so that the machine's images are neither used nor changed."""

    def __init__(self, folder):
        self.folder, self.command = folder, ["buildah", f"--root={folder}/store", f"--runroot={folder}/run"]
        (self.base,) = {
            name for each in IMAGES for name in re.findall(r"^FROM (\S+)", dockerfile(each).read_text(), re.M)
        }

    def __call__(self, *arguments):
        return shell(*self.command, *arguments).stdout.strip()

    def add_base(self):
        suite, archive = platform.freedesktop_os_release()["VERSION_CODENAME"], self.folder / "base.tar"
        shell("mmdebstrap", "--quiet", "--variant=essential", f"--include={BASE_PACKAGES}", suite, archive)
        container = self("from", "scratch")
        self("add", container, archive, "/")
        # Compiling every module would take much of the builds' time.
        pip = "--env=PIP_NO_INDEX=1", "--env=PIP_FIND_LINKS=/wheels", "--env=PIP_COMPILE=0"
        self("config", "--env=PATH=/usr/bin:/bin", *pip, container)
        self("commit", "--quiet", "--rm", container, self.base)

    def build_all(self, checkout=ROOT, name="asmon-{}"):
        python, wheels = re.search(r":([0-9.]+)", self.base)[1], self.folder / "wheels"
        download = "download", "--quiet", "--only-binary=:all:", f"--python-version={python}", f"--dest={wheels}"
        shell(BIN / "pip", *download, "--constraint", checkout / "constraints.txt", checkout, "hatchling")
        for service in IMAGES:
            options = (
                "--isolation=chroot",
                "--pull-never",
                f"--volume={wheels}:/wheels:ro",
                f"--tag={name.format(service)}",
            )
            self("build", "--quiet", *options, f"--file={dockerfile(service, checkout)}", checkout)


@contextmanager
def image_store(folder):
    assert os.geteuid() == 0, "building images with buildah's chroot isolation needs root"
    tool = Buildah(folder)
    try:
        tool.add_base()
        yield tool
    finally:
        tool("rm", "--all")
        tool("rmi", "--all", "--force")
