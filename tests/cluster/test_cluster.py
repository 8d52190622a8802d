"""Builds the images of the last release and of this checkout, and runs `on_the_node.py` in namespaces of its own.

Nothing of the machine's is changed. The node's network, mounts, processes, name and cgroups end with the test.
"""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from asmon_kit.party.client import wait_for
from tests.cluster.node import CNI_PLUGINS, PAUSE, PROGRAMS, hierarchies
from tests.cluster.overlay import NEW_TAG, image_name
from tests.compat import RELEASES, is_the_checkouts
from tests.support.commands import ROOT, shell
from tests.support.images import IMAGES, image_store
from tests.support.issuer import with_node_modules

pytestmark = pytest.mark.cluster

UNSHARE = "unshare", "--net", "--mount", "--pid", "--uts", "--ipc", "--cgroup", "--fork", "--kill-child", "--mount-proc"


def why_it_cannot_run():
    if sys.platform != "linux" or os.geteuid():
        return "it needs root on Linux"
    if missing := [each for each in (*PROGRAMS, "buildah", "mmdebstrap", "busybox", "npm") if not shutil.which(each)]:
        return f"these are not on the PATH: {', '.join(missing)}"
    if not (CNI_PLUGINS / "ptp").exists():
        return f"{CNI_PLUGINS} has no network plugins"
    if "memory" not in hierarchies():
        return "it needs version 1 of cgroups"
    tried = subprocess.run([*UNSHARE, "true"], capture_output=True, text=True)
    return tried.returncode and f"the machine refuses namespaces: {tried.stderr}"


def remove_cgroup(top):
    with suppress(OSError):
        for folder, _, _ in os.walk(top, topdown=False):
            Path(folder).rmdir()
    return not top.exists()


@contextmanager
def child_cgroups():
    """A child of this process's cgroup in each hierarchy, with the default weights."""
    with ExitStack() as cleanup:
        children = []
        for controllers, own in hierarchies().items():
            child = Path(f"/sys/fs/cgroup/{controllers.removeprefix('name=')}{own}", f"asmon-test-{os.getpid()}")
            try:
                child.mkdir()
            except OSError as error:
                pytest.skip(f"the machine refuses a cgroup: {error}")
            cleanup.callback(wait_for, f"{child} to empty", lambda child=child: remove_cgroup(child), 60)
            for name in ("cpuset.cpus", "cpuset.mems") if "cpuset" in controllers else ():
                (child / name).write_text((child.parent / name).read_text())
            children.append(child)
        yield children


def export_images(folder, release, version):
    (archives := folder / "images").mkdir()
    (store := folder / "store").mkdir()
    with image_store(store) as buildah:
        container = buildah("from", "scratch")
        buildah("copy", container, shutil.which("busybox"), "/sleep")
        buildah("config", '--entrypoint=["/sleep", "1000000"]', "--user=65535:65535", container)
        buildah("commit", "--quiet", "--rm", container, PAUSE)
        buildah.build_all(release, image_name("{}", version))
        buildah.build_all(ROOT, image_name("{}", NEW_TAG))
        for number, name in enumerate(
            [PAUSE, *(image_name(each, tag) for each in IMAGES for tag in (version, NEW_TAG))]
        ):
            buildah("push", "--quiet", name, f"docker-archive:{archives}/{number}.tar:{name}")


def prepare(folder):
    """Do all that needs a registry, as the node has no way out."""
    version, commit = [release for release in RELEASES.items() if not is_the_checkouts(release[1])][-1]
    shell("git", "archive", f"--output={folder}/release.tar", commit, cwd=ROOT)
    shutil.unpack_archive(folder / "release.tar", folder / "release")
    export_images(folder, folder / "release", version)
    (folder / "issuer").mkdir()
    with_node_modules(folder / "issuer")


def run_on_a_node(prepared, folder):
    with child_cgroups() as cgroups:
        joining = "".join(f"echo $$ > {child}/cgroup.procs && " for child in cgroups)
        # The shell stays as the first process, which must collect the orphans.
        inside = (
            "bash",
            "-c",
            '"$@"; exit',
            "-",
            sys.executable,
            "-m",
            "pytest",
            "-qxs",
            "--tb=short",
            f"--basetemp={folder}",
        )
        return subprocess.run(
            ["sh", "-c", f'{joining}exec "$@"', "-", *UNSHARE, *inside, "tests/cluster/on_the_node.py"],
            env={"PATH": os.environ["PATH"], "HOME": str(folder), "ASMON_TEST_PREPARED": str(prepared)},
            cwd=ROOT,
        ).returncode


def test_the_production_overlay_on_a_real_node(tmp_path):
    if cause := why_it_cannot_run():
        pytest.skip(cause)
    try:
        prepare(tmp_path)
        assert run_on_a_node(tmp_path, tmp_path / "node") == 0, f"The logs are in {tmp_path}/node"
    finally:
        for large in (tmp_path / "images", tmp_path / "store", *tmp_path.glob("node/*/var-lib")):
            shutil.rmtree(large, ignore_errors=True)
