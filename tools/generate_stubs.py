"""Generates libs/contracts from protos/."""

import shutil
import sys
from importlib import resources
from pathlib import Path

from grpc_tools import protoc

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "libs/contracts/src"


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


if __name__ == "__main__":
    main()
