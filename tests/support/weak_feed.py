"""An hour in which the SO's feed shows a weak governor, and the plant's own historian a full response.

HYDRO_1 of ALPHA and HYDRO_2 of BETA have 60 MW, a droop of 5% and a deadband of 0.2 Hz, so 20 MW/Hz. Once in each
interval from 01:05 to 02:00, frequency falls to 59.6 Hz for 30 s, which asks for 4 MW. Each gives that a second later.
The SO's feed has 24% of the move, and has it 2 s later still. Each interval is 10 MW at 1200, which is PHP 1000.00.
"""

import zipfile
from datetime import datetime, timedelta

from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, Month, csv

PLANTS = {"HYDRO_1": "ALPHA", "HYDRO_2": "BETA"}
SECONDS = range(-120, 3721)
OUTPUT = "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW"


def is_low(second):
    """Each dip begins a little later in its interval, so that no shift in time is like another."""
    return 0 <= second < 3600 and 0 <= second % 300 - 60 - 7 * (second // 300) < 30


def true_mw(second):
    return 30 + 4 * is_low(second - 1)


def time_of(day, second):
    return datetime.fromisoformat(f"{day} 01:00") + timedelta(seconds=second)


def recording(day, seconds=SECONDS, name="HYDRO_1"):
    return csv(OUTPUT, (f"{time_of(day, n)},{name},{true_mw(n)}" for n in seconds))


def files_of(day):
    start, fed_mw = time_of(day, SECONDS[0]), {n: 30 + 0.24 * (true_mw(n - 2) - 30) for n in SECONDS}
    owned = (f"{name},{owner},LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{day}" for name, owner in PLANTS.items())
    return {
        "certification": csv(CERTIFICATION, owned),
        "schedules": csv(
            SCHEDULES, (f"{time_of(day, n)},CLUZ,{name},Fr,10,1200" for name in PLANTS for n in range(300, 3601, 300))
        ),
        "mode": csv("TIMESTAMP,RESOURCE_NAME,MODE", (f"{start},{name},GCM" for name in PLANTS)),
        "status": csv(STATUS, (f"{start},{name},ONLINE" for name in PLANTS)),
        "frequency": csv(
            "TIMESTAMP,GRID,FREQUENCY_HZ", (f"{time_of(day, n)},LUZON,{59.6 if is_low(n) else 60}" for n in SECONDS)
        ),
        "output": csv(OUTPUT, (f"{time_of(day, n)},{name},{fed_mw[n]:.2f}" for name in PLANTS for n in SECONDS)),
    }


class WeakFeed(Month):
    def load(self):
        self.on(0, 27)
        self.revisions = {name: self.world.upload(text).revision for name, text in files_of(self.day).items()}
        return self


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path
