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


_NEW_REPORT = "a superseding report"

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
}

OFFICES = {"MO": "Market Operator", "SO": "System Operator", "ECO": "Enforcement and Compliance Office"}
