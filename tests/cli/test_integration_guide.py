"""The integration guide's limits and error reasons are the code's, and all of them."""

import ast
import importlib
import re

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import assessment_pb2
from asmon_ingest._datasets.limits import Limits
from asmon_ingest.settings import IngestSettings
from asmon_kit import errors
from asmon_kit.serving.shares import SHARES
from tests.support.commands import ROOT

GUIDE = (ROOT / "docs/integration.md").read_text()
SOURCES = {
    path: path.read_text()
    for pattern in ("services/*/src/**/*.py", "libs/kit/src/**/*.py")
    for path in ROOT.glob(pattern)
}
UNITS = {"": 1, "s": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}
UNSEEN_BY_CALLERS = {
    "MAX_SHOWN",
    "MAX_POINTS",
    "MAX_MARKED",
    "MAX_LOOSE_LINES",
    "MAX_RANGES",
    "MAX_PLACES",
    "MAX_THREADS",
    # The defaults of three settings, which are listed.
    *("MAX_MEMBERS", "MAX_UNPACKED_BYTES", "MAX_UNPACK_RATIO"),
}


def table(heading):
    section = GUIDE.split(f"# {heading}\n")[1].split("\n#")[0]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in section.splitlines() if line.startswith("|")][
        2:
    ]


def limits_in_the_code():
    settings = IngestSettings()
    found = {f"ASMON_{name.upper()}": getattr(settings, name) for name in [*Limits.model_fields, "idle_timeout_s"]}
    for path, source in SOURCES.items():
        for name in re.findall(r"^(_?MAX_\w+) =", source, re.M):
            module = importlib.import_module(
                ".".join(path.with_suffix("").parts[path.parts.index("src", len(ROOT.parts)) + 1 :])
            )
            found[name.lstrip("_")] = getattr(module, name) * (UNITS["MiB"] if name.endswith("_MIB") else 1)
    rulebook = assessment_pb2.CreateRunRequest.DESCRIPTOR.fields_by_name["rulebook_toml"]
    found["max_characters"] = rulebook.GetOptions().Extensions[common_pb2.max_characters]
    return {name: value for name, value in found.items() if name not in UNSEEN_BY_CALLERS}


def test_it_lists_every_limit():
    listed = {}
    for _, value, name in table("Limits"):
        number, _, unit = value.replace(",", "").partition(" ")
        listed[name.strip("`")] = int(number) * UNITS[unit]
    assert listed == limits_in_the_code()


def test_it_lists_every_share():
    listed = {kind.lower(): tuple(map(int, sizes)) for kind, _, *sizes in table("Your share")}
    assert listed == {kind.value: tuple(share) for kind, share in SHARES.items()}


def reasons_in_the_code():
    """Each refusal and status that is made with a reason."""
    kinds = {kind.__name__: kind.status for kind in errors.Refusal.__subclasses__()}
    found = {("NOT_FOUND", "NOT_FOUND"), ("INTERNAL", "INTERNAL")}
    for source in SOURCES.values():
        for call in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)):
            name, arguments = ast.unparse(call.func), list(map(ast.unparse, call.args))
            if name == "_status":
                name, arguments = arguments[0].removesuffix(".status"), arguments[1:]
            if name in kinds and arguments and re.fullmatch("'?[A-Z_]+'?", arguments[0]):
                found.add((kinds[name], arguments[0].strip("'")))
    return found


def test_it_lists_every_error_reason_under_its_status():
    listed, status = set(), ""
    for own_status, reasons, _ in table("Errors"):
        status = own_status.strip("`") or status
        listed |= {(status, reason) for reason in re.findall(r"`(\w+)`", reasons)}
    assert listed == reasons_in_the_code()
