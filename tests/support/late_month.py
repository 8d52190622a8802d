"""A made-up billing period, as a file for each dataset and day, with the breaches that were planted in it.

SOUND's plants do all that they should:
- DIESEL stands by. It answers each call, and on some nights starts at 23:52 for an energy schedule of 00:05.
- HYDRO holds contingency reserve from 01:00 to 01:20. On some days the SO orders it off beforehand.

FAULTY's do not:
- DEAF stands by, and ignores each call, which is a breach once its 15 minutes are over.
- LAZY holds the same reserve as HYDRO. On some days it is offline without an order.
"""

from collections import defaultdict
from datetime import datetime, time, timedelta

from asmon_kit.market.time import days_between
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, csv, instruction_report

DR = "DISPATCHABLE RESERVE"
HEADERS = {
    "schedules": SCHEDULES,
    "status": STATUS,
    "mode": "TIMESTAMP,RESOURCE_NAME,MODE",
    "output": "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW",
    "frequency": "TIMESTAMP,GRID,FREQUENCY_HZ",
}


def minutes(count):
    return timedelta(minutes=count)


def every(seconds, start, end):
    return [start + timedelta(seconds=n) for n in range(0, int((end - start).total_seconds()), seconds)]


class LateMonth:
    def __init__(self, period, random):
        self.days = list(days_between(period.first_day, period.last_day))
        self.planted, self.called_days = set(), []
        """The resource and end of an interval that must be flagged; and the days on which DIESEL ran on a call."""
        self._log, self._energy = [], set()
        self._online, self._offline = defaultdict(list), defaultdict(list)
        for day in self.days:
            self._plan(datetime.combine(day, time()), random, is_last=day == period.last_day)

    def _plan(self, midnight, random, is_last):
        call = midnight + minutes(random.randrange(180, 1080))
        if (luck := random.random()) < 0.5:
            self._call("DIESEL", call, end := call + minutes(random.randrange(40, 200)))
            self._log.append((call + minutes(8), "DIESEL", "ONLINE AS DR", 0, 8, DR))
            self._online["DIESEL"].append((call + minutes(8), end + minutes(5)))
            self.called_days.append(midnight.date())
        elif luck < 0.75 and not is_last:
            tomorrow = midnight + minutes(1440)
            self._energy |= set(every(300, tomorrow + minutes(5), tomorrow + minutes(65)))
            self._online["DIESEL"].append((tomorrow - minutes(8), tomorrow + minutes(65)))
        if random.random() < 0.3:
            self._call("DEAF", call, call + minutes(60))
            self.planted.add(("DEAF", midnight + minutes(((call - midnight) // minutes(5) + 5) * 5)))
        for name in ("HYDRO", "LAZY"):
            if random.random() < 0.3:
                self._offline[name].append((midnight + minutes(35), midnight + minutes(125)))
                if name == "LAZY":
                    self.planted |= {(name, midnight + minutes(end)) for end in (65, 70, 75, 80)}
                else:
                    self._log.append((midnight + minutes(30), name, "ADVISE TO SHUTDOWN", 30, 0, "MOT LOWER"))
                    self._log.append((midnight + minutes(120), name, "FOLLOW RTD", 0, 30, "RTD"))

    def _call(self, name, start, end):
        self._log += [(start, name, "ADVISE TO CUT-IN", 0, 8, DR), (end, name, "ADVISE TO SHUTDOWN", 8, 0, DR)]

    def _is_online(self, name, moment):
        if name in ("DIESEL", "DEAF"):
            return any(start <= moment < end for start, end in self._online[name])
        return not any(start <= moment < end for start, end in self._offline[name])

    def certification(self):
        plants = [
            "DIESEL,SOUND,LUZON,DIESEL,10,DISPATCHABLE,10,,",
            "DEAF,FAULTY,LUZON,DIESEL,10,DISPATCHABLE,10,,",
            "HYDRO,SOUND,LUZON,HYDRO,60,CONTINGENCY,20,0.2,5",
            "LAZY,FAULTY,LUZON,HYDRO,60,CONTINGENCY,20,0.2,5",
        ]
        return csv(CERTIFICATION, [f"{plant},{self.days[0]}" for plant in plants])

    def files(self, *days):
        """One for each dataset, for some days that follow each other."""
        rows = defaultdict(list)
        for day in days:
            for name, own in self._rows(datetime.combine(day, time())).items():
                rows[name] += own
        log = [
            f"{name},{wording},{moment},{from_mw},{to_mw},{category},"
            for moment, name, wording, from_mw, to_mw, category in sorted(self._log)
            if moment.date() in days
        ]
        report = instruction_report(days[0], days[-1], log)
        return {name: csv(HEADERS[name], own) for name, own in rows.items()} | {"report": report}

    def _rows(self, midnight):
        end, spinning, standby = midnight + minutes(1440), ("HYDRO", "LAZY"), ("DIESEL", "DEAF")
        ends, held = (
            every(300, midnight + minutes(5), end + minutes(5)),
            every(5, midnight + minutes(55), midnight + minutes(85)),
        )
        turns = {
            name: [each for span in (*self._online[name], *self._offline[name]) for each in span]
            for name in (*spinning, *standby)
        }
        return {
            "schedules": [
                *(f"{at},CLUZ,{name},Dr,10,1200" for name in standby for at in ends),
                *(
                    f"{at},CLUZ,{name},En,{8 * (name == 'DIESEL' and at in self._energy)},0"
                    for name in standby
                    for at in ends
                ),
                *(f"{at},CLUZ,{name},Fr,10,600" for name in spinning for at in ends[12:16]),
            ],
            "status": [
                f"{at},{name},{'ONLINE' if self._is_online(name, at) else 'OFFLINE'}"
                for name, own in turns.items()
                for at in sorted({midnight, *(each for each in own if midnight <= each < end)})
            ],
            "mode": [f"{midnight},{name},GCM" for name in spinning],
            "output": [
                *(
                    f"{at},{name},{8 * self._is_online(name, at)}"
                    for name in standby
                    for at in every(60, midnight, end)
                ),
                *(f"{at},{name},{30 * self._is_online(name, at)}" for name in spinning for at in held),
            ],
            "frequency": [f"{at},LUZON,60.01" for at in held],
        }
