"""One party's connections to the four services, which the console shares."""

from asmon_kit.party.client import SERVICES as SERVICES
from asmon_kit.party.client import Client as Client
from asmon_kit.party.client import Failure as Failure
from asmon_kit.party.client import Found as Found
from asmon_kit.party.client import new_id as new_id
from asmon_kit.party.client import wait_for as wait_for
