"""Reads a penalty schedule from TOML, whose keys are the fields of PenaltySchedule."""

import tomllib
from datetime import date
from pathlib import Path

from google.protobuf.json_format import ParseDict, ParseError

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.messages.toml_text import read_toml
from asmon_kit.party.client import Failure
from asmon_kit.party.companions import read_text


def read_penalty_schedule(path: Path) -> pb.PenaltySchedule:
    try:
        # Sums and multiples keep their digits as written, never passing through a float.
        content = read_toml(read_text(path), parse_float=lambda text: text.replace("_", ""))
        for tier in content["tiers"] if isinstance(content.get("tiers"), list) else ():
            for name in ("fixed_php", "withheld_multiple"):
                if isinstance(tier, dict) and name in tier:
                    tier[name] = str(tier[name])
        if isinstance(content.get("effective_from"), date):
            content["effective_from"] = str(content["effective_from"])
        return ParseDict(content, pb.PenaltySchedule())
    except (tomllib.TOMLDecodeError, ParseError) as error:
        raise Failure(f"{path}: {' '.join(str(error).split())}") from None
