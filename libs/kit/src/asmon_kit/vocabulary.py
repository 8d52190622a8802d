"""The market's fixed words. Inside the services an enum is its name in the contracts, without the prefix."""

import re

GRIDS = ("LUZON", "VISAYAS", "MINDANAO")
RESERVE_TYPES = ("CONTINGENCY", "DISPATCHABLE", "REGULATING")
"""Stored verdicts hold a type's place in this, so the order never changes."""

RESERVE_TYPE_OF = {"RU": "REGULATING", "RD": "REGULATING", "FR": "CONTINGENCY", "DR": "DISPATCHABLE"}
COMMODITIES = ("EN", *RESERVE_TYPE_OF)

# The values that mode and status series hold.
AGC, GCM, MANUAL = 1, 2, 3
ONLINE, OFFLINE = 1, 2

SOURCE_OF = {
    "CERTIFICATION": "MO",
    "MODE": "MO",
    "STATUS": "SO",
    "FREQUENCY": "SO",
    "OUTPUT": "SO",
    "SETPOINT": "SO",
    "OUTAGES": "SO",
    "BCQ": "SO",
    "DAASS": "SO",
    "DISPATCH_INSTRUCTIONS": "SO",
    "SCHEDULES": "MO",
    "REGISTERED_CAPACITY": "MO",
    "OUTAGES_IN_FORCE": "MO",
    "RESERVE_PRICES": "MO",
    "ENERGY_RESULTS": "MO",
    "REDISPATCH": "MO",
    "DECLARED_SETTINGS": "SO",
    "METERING": "MO",
    "METERING_POINTS": "MO",
    "CONTRACT_COSTS": "SO",
    "OFFERS": "MO",
    "RESOURCE_PROFILES": "MO",
    "TEST_PROFILES": "ASP",
    "NOMINATIONS": "ASP",
    "NETWORK_UPDATES": "MO",
    "REGULATION_OFFERS": "MO",
    "REGULATION_TESTS": "SO",
}
"""Who owes each dataset, and alone may submit it (ASMM 5.2.1)."""

NETWORK_STEPS = (
    *("GENERATOR_SPECIFICATIONS", "LOAD_SPECIFICATIONS", "DISTRIBUTION_NOTICE", "REGISTRATION", "GRID_NOTICE"),
    *("PREPARATION", "MODEL_UPDATE", "TESTING", "ENERGISATION_SCHEDULE", "PLANNED_NOTICE", "DEPLOYMENT"),
    *("DEPLOYED_NOTICE", "UPDATE_TO_SO", "MONITORING", "ADVISORY", "URGENT_REQUIREMENTS"),
)

MAX_NAME_LENGTH = 64


def canonical_name(name: str) -> str:
    """A resource's or party's name as stored: upper case, with underscores for spaces."""
    return re.sub(r"[\s_]+", "_", name.strip()).upper()


def spoken(word: str) -> str:
    """An enum's name as it reads in a sentence."""
    return {"BCQ": "BCQ-SO", "DAASS": "DAASS", "SETPOINT": "set-point"}.get(word, word.lower().replace("_", " "))
