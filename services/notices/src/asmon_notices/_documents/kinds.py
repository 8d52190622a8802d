"""The kinds of document: what each is called, who issues it and who receives it."""

from dataclasses import dataclass

from asmon.notices.v1 import notices_pb2 as pb


@dataclass(frozen=True)
class Kind:
    prefix: str
    title: str
    clause: str
    issuer: str
    copies: tuple[str, ...]
    """Who receives it besides the addressee."""
    ordered_by: str
    """The service that may have it issued."""
    addressee: str = "ASP"
    superseded_through: str = "a new consolidation and its adjustment statement"
    """The step that corrects it."""
    source: str = "WESM Manual on Ancillary Services Monitoring"
    """What its clause is a clause of."""
    is_published: bool = False
    """It is open to every party, and served on none."""
    open_to: tuple[str, ...] = ()
    """For a record, which is served on nobody: who may read it besides its issuer."""
    is_of_its_period: bool = True
    """Otherwise it is only numbered by the period in which it was issued."""

    @property
    def recipients(self) -> tuple[str, ...]:
        """Return the roles that it is served on."""
        return () if self.is_published or self.open_to else (self.addressee, *self.copies)

    def issuing_party(self, document: pb.Document) -> str:
        return party_in(self.issuer, document)


def party_in(role: str, document: pb.Document) -> str:
    """Return the party that has a role in a document."""
    return role if role in OFFICES else document.provider


def _change_of_rules(prefix: str, title: str, ordered_by: str) -> Kind:
    return Kind(
        prefix, title, "", "ECO", (), ordered_by, "", "another adoption", is_published=True, is_of_its_period=False
    )


_NEW_REPORT, _ADJUSTED_CLAIM = "a superseding report", "an adjustment of the claim"
_PROPOSAL = "Proposal of 2022 on the WESM Manual on Billing and Settlement"

KINDS = {
    pb.KIND_BREACH_FLAG: Kind("FLAG", "Flag of Breach", "7.2.1", "ECO", ("SO",), "COMPLIANCE"),
    pb.KIND_PRELIMINARY_STATEMENT: Kind(
        "PSS", "Preliminary Settlement Statement", "7.3.1", "MO", ("ECO", "SO"), "SETTLEMENT"
    ),
    pb.KIND_NOTICE_OF_BREACH: Kind("NOB", "Notice of Breach", "7.3.2", "MO", ("ECO", "SO"), "SETTLEMENT"),
    pb.KIND_ASSESSMENT_REPORT: Kind(
        "CMAR",
        "Compliance Monitoring and Assessment Report",
        "7.6.1",
        "ECO",
        ("MO", "SO"),
        "COMPLIANCE",
        "ASP",
        _NEW_REPORT,
    ),
    pb.KIND_CONFIRMATION_OF_BREACH: Kind(
        "NCB", "Notice of Confirmation of Breach", "7.6.3", "ECO", ("MO", "SO"), "COMPLIANCE", "ASP", _NEW_REPORT
    ),
    pb.KIND_SPECIFIED_PENALTY: Kind(
        "NSP", "Notice of Specified Penalty", "7.6.3", "ECO", (), "SETTLEMENT", "ASP", "a superseding penalty"
    ),
    pb.KIND_RESERVE_AMOUNT_ADJUSTMENT: Kind(
        "NRAA", "Notice of Reserve Amount Adjustment", "7.6.4", "ECO", ("MO",), "COMPLIANCE", "ASP", _NEW_REPORT
    ),
    pb.KIND_ADJUSTMENT_STATEMENT: Kind(
        "ADJ", "Adjustment Settlement Statement", "7.6.4", "MO", ("ECO", "SO"), "SETTLEMENT"
    ),
    pb.KIND_FINAL_STATEMENT: Kind("FSS", "Final Settlement Statement", "7.3.1", "MO", ("ECO", "SO"), "SETTLEMENT"),
    pb.KIND_RESULTS: Kind(
        "RES", "Results of Monitoring", "7.2.2", "ECO", (), "COMPLIANCE", "SO", "furnishing the results again"
    ),
    pb.KIND_CONSOLIDATED_REPORT: Kind("CON", "Consolidated Report of Breaches", "7.2.3", "ECO", (), "COMPLIANCE", "MO"),
    pb.KIND_CONSOLIDATED_NOTICE_OF_BREACH: Kind(
        "CNOB", "Consolidated Notice of Breach", "2.1 (g)", "MO", ("SO",), "SETTLEMENT", "ECO"
    ),
    pb.KIND_REQUEST_FOR_REASSESSMENT: Kind(
        "RFR",
        "Request for Reassessment with Notice of Claim",
        "7.4.1",
        "ASP",
        ("MO", "SO"),
        "COMPLIANCE",
        "ECO",
        "the provider's own change to it",
    ),
    pb.KIND_COST_RECOVERY_BILL: Kind(
        "BILL",
        "Bill for Ancillary Services",
        "4",
        "SO",
        ("MO", "ECO"),
        "SETTLEMENT",
        "CUSTOMER",
        "the next billing",
        source="Ancillary Services Cost Recovery Mechanism, as filed in 2018",
    ),
    pb.KIND_CLAIM_DECISION: Kind(
        "DEC",
        "Decision on a Claim for Additional Compensation",
        "10",
        "MO",
        ("ECO",),
        "SETTLEMENT",
        "ASP",
        _ADJUSTED_CLAIM,
        source=_PROPOSAL,
    ),
    pb.KIND_COMPENSATION_BILL: Kind(
        "ACB",
        "Bill for Additional Compensation",
        "10",
        "MO",
        ("ECO",),
        "SETTLEMENT",
        "CUSTOMER",
        _ADJUSTED_CLAIM,
        source=_PROPOSAL,
    ),
    pb.KIND_CERTIFICATE_OF_SERVICE: Kind(
        "COS",
        "Certificate of Service",
        "7.4.1",
        "ECO",
        (),
        "COMPLIANCE",
        "ASP",
        "certifying again",
        open_to=("ASP", "MO"),
    ),
    pb.KIND_RULEBOOK_NOTICE: _change_of_rules("RULE", "Notice of a Change of Rulebook", "COMPLIANCE"),
    pb.KIND_PENALTY_SCHEDULE_NOTICE: _change_of_rules("SCHED", "Notice of a Penalty Schedule", "SETTLEMENT"),
    pb.KIND_NETWORK_MODEL_REPORT: Kind(
        "MNM",
        "Monthly Report on the Market Network Model",
        "4.5.7",
        "MO",
        (),
        "COMPLIANCE",
        "OBSERVER",
        "publishing it again",
        source="WESM Manual on Market Network Model Development and Maintenance, as proposed in 2021",
        is_published=True,
    ),
}

OFFICES = {"MO": "Market Operator", "SO": "System Operator", "ECO": "Enforcement and Compliance Office"}
