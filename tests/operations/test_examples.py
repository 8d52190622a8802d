"""The clients of docs/integration.md, with nothing of asmon but its protos."""

import shutil
import sys

import pytest

from tests.support.commands import ROOT, shell
from tests.support.month import Month


@pytest.fixture(scope="module")
def setting(world):
    addresses = [world.addresses[service].replace("127.0.0.1", "localhost") for service in ("ingest", "notices")]
    return Month(world).notified().name, [world.folder.certificate("SO"), *addresses]


def test_the_python_client(setting, tmp_path):
    period, arguments = setting
    shutil.copy(ROOT / "examples/python/client.py", tmp_path)
    shell(
        sys.executable,
        "-m",
        "grpc_tools.protoc",
        f"-I{ROOT}/protos",
        "--python_out=.",
        "--grpc_python_out=.",
        *ROOT.glob("protos/**/*.proto"),
        cwd=tmp_path,
    )
    # Makes the stubs just generated come before the installed ones.
    (tmp_path / "asmon/__init__.py").touch()
    assert "Stored 60 samples" in shell(sys.executable, "client.py", *arguments, cwd=tmp_path).stdout
    assert (tmp_path / f"NOB-{period}-0002.pdf").read_bytes().startswith(b"%PDF")


def test_the_node_client(setting, tmp_path):
    period, arguments = setting
    shutil.copytree(ROOT / "examples/node", tmp_path, dirs_exist_ok=True)
    shell("npm", "install", "--no-audit", "--no-fund", cwd=tmp_path)
    assert "Stored 60 samples" in shell("node", "client.js", ROOT / "protos", *arguments, cwd=tmp_path).stdout
    assert (tmp_path / f"NOB-{period}-0002.pdf").read_bytes().startswith(b"%PDF")
    blocks = shell("node", "blocks.js", ROOT / "protos", *arguments[:2], "LUZON", f"{period}-10", cwd=tmp_path)
    lines = blocks.stdout.splitlines()
    assert (len(lines), lines[0], lines[-1]) == (
        241,
        f"{period}-09T17:00:00.000Z 60.01",
        f"{period}-09T17:20:00.000Z 60.01",
    )
