"""A billing period in which telemetry and instructions matter. Release 1.0.0 can load it too.

Each plant is scheduled for 10 MW of contingency reserve, at 1000.00 an interval, from 01:05 to 01:20 on the 10th.
From 01:02 to 01:09, 59.6 Hz asks each for 20 MW/Hz x 0.2 Hz = 4 MW.

| Resource | What it does |
| ALPHA_1  | Answers in full, on a meter whose sign is turned |
| ALPHA_2  | Never answers |
| BETA_1   | Answers, then ignores an instruction from 01:11 to 01:19 |
| BETA_2   | Answers, and is listed on outage in 01:15, where its logger also wrote 32767 |
"""

from datetime import datetime, timedelta

from asmon.compliance.v1 import assessment_pb2
from asmon_cli._output.terminal import field_text
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, Month, csv

NAMES = ("ALPHA_1", "ALPHA_2", "BETA_1", "BETA_2")
DIR = "UNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS"


def output_mw(name, second):
    mw = 34 if 121 <= second <= 540 and name != "ALPHA_2" else 30
    return 32767 if (name, second) == ("BETA_2", 700) else -mw if name == "ALPHA_1" else mw


def faulty_files(day):
    start = datetime.fromisoformat(f"{day} 01:00")
    times = {second: start + timedelta(seconds=second) for second in range(1261)}
    title = f"Luzon\n{start:%d%b%Y}-{start:%d%b%Y}\n"
    return {
        "certification": csv(
            CERTIFICATION, (f"{name},{name.split('_')[0]},LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{day}" for name in NAMES)
        ),
        "schedules": csv(
            SCHEDULES, (f"{times[n]},CLUZ,{name},Fr,10,1200" for name in NAMES for n in range(300, 1201, 300))
        ),
        "mode": csv("TIMESTAMP,RESOURCE_NAME,MODE", (f"{start},{name},GCM" for name in NAMES)),
        "status": csv(STATUS, (f"{start},{name},ONLINE" for name in NAMES)),
        "outages": csv("RESOURCE_NAME,START_TIME,END_TIME", [f"BETA_2,{times[660]},{times[720]}"]),
        "frequency": csv(
            "TIMESTAMP,GRID,FREQUENCY_HZ",
            (f"{time},LUZON,{59.6 if 120 <= n < 540 else 60}" for n, time in times.items()),
        ),
        "output": csv(
            "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW",
            (f"{time},{name},{output_mw(name, n)}" for name in NAMES for n, time in times.items()),
        ),
        "report": title
        + csv(
            DIR,
            [
                f"BETA_1,RAISE LOAD,{times[660]},30,38,CONTINGENCY RESERVE,",
                f"BETA_1,FOLLOW RTD,{times[1140]},38,30,RTD,",
            ],
        ),
    }


class FaultyMonth(Month):
    def load(self, without=()):
        self.on(0, 27)
        for name, text in faulty_files(self.day).items():
            if name not in without:
                self.world.upload(text)
        return self

    def explain(self, *keys, run=None, party="ECO"):
        request = assessment_pb2.ExplainVerdictsRequest(run_id=(run or self.run).run_id, keys=keys)
        return [response.explanation for response in self.world.party(party).assessment.ExplainVerdicts(request)]


def standing(verdicts):
    """Whatever is not COMPLIANT, with its doubts and any decision."""
    return {
        f"{verdict.key.resource_name} {field_text(verdict, 'key.interval_end_time')[-5:]}": ", ".join(
            [field_text(verdict, "outcome")]
            + [field_text(verdict, "doubts.code")] * bool(verdict.doubts)
            + [f"decided {field_text(verdict, 'decision.outcome')}"] * verdict.HasField("decision")
        )
        for verdict in verdicts
        if field_text(verdict, "outcome") != "COMPLIANT"
    }
