"""Where this package's names of releases 1.0.0 and 1.1.0 are now. `asmon_kit.moved_names` explains the tables."""

MOVED = {
    "app": "_app",
    "dropped": "_visits.dropped",
    "entrance": "_visits.entrance",
    "failures": "_visits.failures",
    "forms": "_visits.forms",
    "guards": "_visits.guards",
    "links": "_display.links",
    "observing": "_visits.observing",
    "pages.cases": "_pages.monitoring.cases",
    "pages.changes": "_pages.monitoring.changes",
    "pages.claims": "_pages.payments.claims",
    "pages.documents": "_pages.documents",
    "pages.files": "_pages.data.files",
    "pages.findings": "_pages.monitoring.findings",
    "pages.home": "_pages.home",
    "pages.interval": "_pages.monitoring.interval",
    "pages.money": "_pages.payments.money",
    "pages.period": "_pages.monitoring.period",
    "pages.plants": "_pages.monitoring.plants",
    "pages.previews": "_pages.monitoring.previews",
    "pages.search": "_pages.search",
    "pages.timetable": "_pages.data.timetable",
    "picks": "_display.picks",
    "sign_ins": "_visits.sign_ins",
    "tables": "_display.tables",
    "visit": "_visits.visit",
    "words": "_display.words",
}

ELSEWHERE: dict[str, dict[str, str]] = {
    "dropped": {"upload_of": "_released.dropped"},
    "forms": {"new_id": "asmon_kit.party.client"},
    "pages.cases": {"review_penalty": "_pages.payments.penalties:review"},
    "pages.files": {"submission": "_pages.data.revisions", "withdraw": "_pages.data.revisions"},
    "pages.money": {"set_penalty_schedule": "_pages.payments.penalties:set_schedule"},
}
