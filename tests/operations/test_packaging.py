"""Installs outside the checkout: the whole, and each service alone."""

import os
import re
import shutil
import subprocess
import tomllib

import pytest

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon_cli._local_stack.stack import Stack, free_ports
from asmon_kit.calling.client import Connection
from asmon_kit.party.client import SERVICES
from tests.support.commands import BIN, ROOT, csv_rows, shell, write_folder
from tests.support.installing import install
from tests.support.month import month_files


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository with the checkout's files as they stand."""
    copy = tmp_path_factory.mktemp("source")
    for name in shell("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout.splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    for command in (
        ["init", "-q"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "Copy"],
    ):
        shell("git", *command, cwd=copy)
    return copy


def test_run_and_verify_work_from_a_wheel_and_from_git(source, demo_out, tmp_path):
    folder, venv = write_folder(tmp_path / "in", month_files("2024-09-10")), tmp_path / "venv"
    shell(BIN / "python", "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path / "dist", source)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    install(venv, "--constraint", source / "constraints.txt", wheel)
    for name, package in (("wheel", wheel), ("git", f"git+{source.as_uri()}")):
        shell(BIN / "pip", "--python", venv / "bin/python", "install", "--force-reinstall", "--no-deps", package)
        shell(venv / "bin/asmon", "run", folder, "--out", name, cwd=tmp_path)
        assert len(csv_rows(tmp_path / name / "verdicts.csv")) == 16
        assert len(list((tmp_path / name).glob("notices/*.pdf"))) == 4
    bundles = list(demo_out.glob("evidence/*.zip"))
    assert len(bundles) == 3
    for bundle in bundles:
        said = shell(venv / "bin/asmon", "verify", bundle, "--authority", demo_out / "authority.crt", cwd=tmp_path)
        assert said.stdout.endswith("holds.\n")


@pytest.mark.parametrize("service", SERVICES)
def test_a_service_builds_installs_and_starts_alone_as_its_dockerfile_says(source, service, tmp_path):
    dockerfile, context = (source / "services" / service / "Dockerfile").read_text(), tmp_path / "context"
    context.mkdir()
    for name in re.findall(r"^COPY (?!--from)(\S+)", dockerfile, re.M):
        (shutil.copytree if (source / name).is_dir() else shutil.copy)(source / name, context / name)
    version_file = context / f"services/{service}/src/asmon_{service}/__init__.py"
    version_file.write_text(re.sub(r'__version__ = ".*"', '__version__ = "1.99.7"', version_file.read_text()))
    install(tmp_path / "venv", *re.search(r"pip install (.*)", dockerfile)[1].split(), cwd=context)
    installed = {path.name.partition("-")[0] for path in tmp_path.glob("venv/lib/*/site-packages/asmon*.dist-info")}
    assert installed == {"asmon_contracts", "asmon_kit", f"asmon_{service}"}

    stack = Stack(tmp_path / "stack")
    stack.folder.path.mkdir()
    stack.folder.blocked_file.touch()
    stack.folder.authority.issue_for_signing()
    env = {f"ASMON_{key}": value for key, value in stack.settings_of(service).items()} | {
        "PATH": f"{tmp_path}/venv/bin:{os.defpath}",
        # Production exports traces, and that imports more.
        "ASMON_OTLP_ENDPOINT": f"http://127.0.0.1:{free_ports(1)[0]}",
    }
    command = tomllib.loads(re.search(r"^ENTRYPOINT (.*)", dockerfile, re.M).expand(r"command = \1"))["command"]
    with subprocess.Popen(command, env=env, cwd=stack.folder.path, stdin=subprocess.PIPE) as process:
        connection = Connection(stack.addresses[service], stack.folder.certificate("MO"), patience_s=90)
        info = common_pb2_grpc.InfoServiceStub(connection.channel).GetInfo(common_pb2.GetInfoRequest())
    assert (info.service, info.version, process.returncode) == (service, "1.99.7", 0)
