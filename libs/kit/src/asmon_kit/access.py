"""Who may call each RPC. Anything that is not listed is denied."""

_OPERATORS = "MO SO ECO"
_PARTIES = "MO SO ECO ASP"
_READERS = "MO SO ECO COMPLIANCE SETTLEMENT"
_ANYONE = "MO SO ECO ASP INGEST COMPLIANCE SETTLEMENT NOTICES"

_TABLE = {
    "grpc.health.v1.Health": {"Check": _ANYONE},
    "grpc.reflection.v1alpha.ServerReflection": {"ServerReflectionInfo": _ANYONE},
    "asmon.common.v1.InfoService": {"GetInfo": _ANYONE},
    "asmon.ingest.v1.SubmissionService": {
        "SubmitData": "MO SO ASP",
        "SubmitFile": "MO SO ASP",
        "CheckFile": _OPERATORS,
        "ListSubmissions": f"{_OPERATORS} COMPLIANCE",
        "GetTimetable": f"{_PARTIES} COMPLIANCE",
    },
    "asmon.ingest.v1.DataService": {
        "GetExtent": _READERS,
        "ListResources": f"{_READERS} ASP",
        "ListDifferences": _PARTIES,
        "ReadChanges": _READERS,
        "ReadTable": _READERS,
        "ReadSeries": _READERS,
    },
    "asmon.ingest.v1.DiscrepancyService": {
        "ListInstructionReports": f"{_PARTIES} COMPLIANCE",
        "PublishInstructionReport": "MO",
        "ReportDiscrepancy": "ASP",
        "ReferDiscrepancy": "MO",
        "ValidateDiscrepancy": "SO",
        "ListDiscrepancies": f"{_READERS} ASP",
    },
    "asmon.compliance.v1.AdvisoryService": {
        "CheckDispatch": _PARTIES,
        "GetMeritOrder": _OPERATORS,
        "GetNetworkReport": _OPERATORS,
        "StudyRegulation": _OPERATORS,
    },
    "asmon.compliance.v1.AssessmentService": {
        "ListRulebooks": _PARTIES,
        "CreateRun": "ECO",
        "GetRun": _PARTIES,
        "ListRuns": _PARTIES,
        "ListStaleResults": _PARTIES,
        "ListVerdicts": _PARTIES,
        "ExportVerdicts": _PARTIES,
        "ExplainVerdicts": _PARTIES,
        "ReadDoubts": _PARTIES,
        "FitFingerprints": _PARTIES,
        "CompareRuns": _PARTIES,
        "DraftStatements": "ECO",
    },
    "asmon.compliance.v1.CycleService": {
        "AssessPeriod": "ECO",
        "GetCycle": _PARTIES,
        "DecideReviews": "ECO",
        "FurnishResults": "ECO",
        "SubmitFeedback": "SO",
        "ListFeedback": _OPERATORS,
        "Consolidate": "ECO",
        "ListDeadlines": _PARTIES,
        "ListAuditEntries": _PARTIES,
    },
    "asmon.compliance.v1.CaseService": {
        "ListCases": _PARTIES,
        "GetCase": _PARTIES,
        "FileRequest": "ASP",
        "AcceptNotice": "ASP",
        "AdmitRequest": "ECO",
        "DecideRequest": "ECO",
        "IssueReport": "ECO",
        "GetAttachment": _PARTIES,
    },
    "asmon.settlement.v1.SettlementService": {
        "IssueStatement": "MO",
        "GetStatement": _PARTIES,
        "ListStatements": f"{_PARTIES} COMPLIANCE",
        "ExportLines": _PARTIES,
        "GetPeriod": f"{_OPERATORS} COMPLIANCE",
        "SetPenaltySchedule": "ECO",
        "ListPenalties": "ECO ASP COMPLIANCE",
    },
    "asmon.settlement.v1.FindingsService": {
        "SubmitFindings": "COMPLIANCE",
        "SubmitOutcome": "COMPLIANCE",
        "DraftStatement": "COMPLIANCE",
        "PriceDay": "COMPLIANCE",
        "PriceStudy": "COMPLIANCE",
    },
    "asmon.settlement.v1.CostRecoveryService": {"IssueBilling": "SO", "GetBilling": _PARTIES},
    "asmon.settlement.v1.CompensationService": {
        "FileClaim": "ASP",
        "DecideClaim": "MO",
        "GetClaim": _PARTIES,
        "ListClaims": _PARTIES,
    },
    "asmon.notices.v1.NoticeService": {
        "IssueDocument": "COMPLIANCE SETTLEMENT",
        "GetDocument": _PARTIES,
        "ListDocuments": f"{_PARTIES} COMPLIANCE",
        "WatchDocuments": _PARTIES,
        "DownloadDocument": _PARTIES,
        "AcknowledgeDocument": _PARTIES,
    },
}

ACCESS = {
    f"/{service}/{method}": frozenset(roles.split())
    for service, methods in _TABLE.items()
    for method, roles in methods.items()
}
