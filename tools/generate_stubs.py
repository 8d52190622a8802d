"""Generates libs/contracts from protos/."""

import re
import shutil
import sys
from importlib import resources
from pathlib import Path

from grpc_tools import protoc

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "libs/contracts/src"
_OVERLOADS = re.compile(r"(?:    @_typing\.overload\n    def WhichOneof\(.*\n)+")
_IN_THEIR_PLACE = "    def WhichOneof(self, oneof_group: _builtins.str) -> _builtins.str | None: ...\n"
"""griffe does not see a method that has only overloads, so a second optional field would look like a break."""


def compile_protos(*outputs: str) -> None:
    """Runs protoc on every contract with the given output flags."""
    protos = sorted(str(path) for path in (ROOT / "protos").rglob("*.proto"))
    if protoc.main(
        ["protoc", f"-I{ROOT / 'protos'}", f"-I{resources.files('grpc_tools') / '_proto'}", *outputs, *protos]
    ):
        sys.exit(1)


def main() -> None:
    for folder in (OUT / "asmon").glob("*/"):
        shutil.rmtree(folder)
    scripts = Path(sys.executable).parent
    compile_protos(
        *(f"--plugin=protoc-gen-{name}={scripts / f'protoc-gen-{name}'}" for name in ("mypy", "mypy_grpc")),
        *(f"--{name}_out={OUT}" for name in ("python", "grpc_python")),
        *(f"--{name}_out=quiet:{OUT}" for name in ("mypy", "mypy_grpc")),
    )
    for folder in (OUT / "asmon").rglob("*/"):
        (folder / "__init__.py").touch()
    for stub in (OUT / "asmon").rglob("*_pb2.pyi"):
        stub.write_text(_OVERLOADS.sub(_IN_THEIR_PLACE, stub.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()
