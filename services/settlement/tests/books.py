"""The period of `tests.support.month`, with the test in compliance's place: it hands settlement the findings.

ALPHA_1 is in breach twice, at 1000.00 a line, and BETA_1 four times, at 500.00. The gross is 12000.00.
"""

from asmon.common.v1 import common_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon.settlement.v1 import settlement_pb2_grpc
from asmon_kit.data.stored_data import StoredData
from asmon_kit.party.client import new_id
from tests.support.month import Month, month_files

BREACHED = {"ALPHA": ["01:05", "01:10"], "BETA": ["01:05", "01:10", "01:15", "01:20"]}


class Books(Month):
    def __init__(self, world):
        super().__init__(world)
        self.findings = settlement_pb2_grpc.FindingsServiceStub(
            world.party("COMPLIANCE").connections["settlement"].channel
        )

    def load(self):
        self.on(0, 27)
        for name in ("certification", "schedules"):
            self.world.upload(month_files(self.day)[name])
        return self

    def breaches(self, provider):
        return [
            common_pb2.Breach(
                key=self.key(f"{provider}_1", time), provider=provider, clauses=["5.4.4"], reason="Offline"
            )
            for time in BREACHED[provider]
        ]

    def case_id(self, provider):
        return f"CASE-{self.name}-{provider}"

    def found(self, round_number=1):
        """Only the first round opens cases."""
        cases = [
            {"case_id": self.case_id(provider), "provider": provider, "keys": [b.key for b in self.breaches(provider)]}
            for provider in BREACHED
        ]
        return pb.Findings(
            billing_period=self.name,
            run_id="run-1",
            revision=StoredData.latest(self.mo.data).revision,
            round=round_number,
            trading_days=[self.day],
            request_days=10,
            breaches=[breach for provider in BREACHED for breach in self.breaches(provider)],
            new_cases=cases if round_number == 1 else [],
        )

    def submit(self, round_number=1):
        self.findings.SubmitFindings(pb.SubmitFindingsRequest(request_id=new_id(), findings=self.found(round_number)))
        return self

    def stated(self):
        self.preliminary = self.load().submit().issue("PRELIMINARY")
        return self

    def close_case(self, provider, lifted=0):
        """The first `lifted` of the provider's breaches are lifted, and the rest stand."""
        breaches = self.breaches(provider)
        request = pb.SubmitOutcomeRequest(
            request_id=new_id(),
            case_id=self.case_id(provider),
            billing_period=self.name,
            provider=provider,
            standing=breaches[lifted:],
            lifted=breaches[:lifted],
        )
        return self.findings.SubmitOutcome(request).standing
