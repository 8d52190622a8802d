"""One program gives the same answers on a release's own code and on this checkout's."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.compat import unpack_source
from tests.support.commands import ROOT, shell
from tests.support.world import World

HERE = Path(__file__).parent
VERSION = "1.1.0"
CORRECTED = r"\.standings.* was '', and is 'ANSWER'|\.report\.warnings .* not weighed|\.breach_count was 7, and is 4"
"""The release dropped an unweighed answer at consolidation, and counted lifted intervals as breaches."""


def answers(stack, folder, *code):
    shutil.unpack_archive(HERE / f"data-{VERSION}.zip", folder)
    path = {"PYTHONPATH": os.pathsep.join(map(str, code))}
    return json.loads(shell(sys.executable, "-P", HERE / "released_program.py", stack, folder, env=path).stdout)


def differences(then, now, place=""):
    """A later release may add fields to a message, and may not change any."""
    if isinstance(then, dict) and isinstance(now, dict) and not any(key.startswith("[") for key in now.keys() - then):
        for key in then:
            yield from differences(then[key], now.get(key), f"{place}.{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for number, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{place}[{number}]")
    elif then != now:
        yield f"{place} was {then!r}, and is {now!r}"


@pytest.mark.extended
def test_a_program_of_the_last_release_gets_the_same_standings_and_documents(tmp_path):
    stack, services = tmp_path / "stack", ("ingest", "settlement", "notices")
    shutil.unpack_archive(HERE / f"data-{VERSION}.zip", stack)
    with World(stack, services=services, urls={name: f"sqlite:///{stack}/{name}.sqlite" for name in services}) as world:
        world.folder.certificate("COMPLIANCE")
        then = answers(stack, tmp_path / "then", *unpack_source(VERSION, tmp_path / "release"))
        now = answers(stack, tmp_path / "now")

    assert Path(then.pop("code")).is_relative_to(tmp_path) and Path(now.pop("code")).is_relative_to(ROOT)
    assert then["breach_count"] == 7 and then["drawn"][0]["amounts"]["withheldPhp"] == "4000.00"
    assert not (found := [each for each in differences(then, now) if not re.match(CORRECTED, each)]), "\n".join(found)
