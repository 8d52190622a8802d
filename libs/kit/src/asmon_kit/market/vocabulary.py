"""The market's fixed words. Inside the services an enum is its name in the contracts, without the prefix."""

import re

from asmon import codes

GRIDS = tuple(codes.GRID)
RESERVE_TYPES = tuple(sorted(codes.RESERVE_TYPE))
COMMODITIES = tuple(codes.COMMODITY)
RESERVE_TYPE_OF = codes.RESERVE_TYPE_OF

# The values that mode and status series hold.
AGC, GCM, MANUAL = codes.MODE["AGC"], codes.MODE["GCM"], codes.MODE["MANUAL"]
ONLINE, OFFLINE = codes.STATUS["ONLINE"], codes.STATUS["OFFLINE"]

SOURCE_OF = codes.SOURCE_OF
"""Who owes each dataset (ASMM 5.2.1)."""

NETWORK_STEPS = codes.NETWORK_UPDATE_STEP

MAX_NAME_LENGTH = 64


def sources_of(dataset: str) -> list[str]:
    """Return the roles that may submit a dataset. The one that owes it comes first."""
    return [SOURCE_OF[dataset], *filter(None, [codes.OTHER_SOURCE_OF.get(dataset)])]


def canonical_name(name: str) -> str:
    """Return a resource's or party's name as stored: upper case, with underscores for spaces."""
    return re.sub(r"[\s_]+", "_", name.strip()).upper()


def spoken(word: str) -> str:
    """Return an enum's name as it reads in a sentence."""
    irregular = {"BCQ": "BCQ-SO", "DAASS": "DAASS", "SETPOINT": "set-point", "UPDATE_TO_SO": "update to the SO"}
    return irregular.get(word, word.lower().replace("_", " "))
