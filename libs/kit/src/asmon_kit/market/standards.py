"""What each clause of the Reserve Conformance Standards is about, and what a row of the SO's log means."""

STANDARDS = {
    "5.2.1": "Certified capacity: reserve scheduled within it",
    "5.3.3": "Regulating reserve: certified settings, and provision sustained for the whole interval",
    "5.4.4": "Contingency reserve: certified settings, and provision sustained for the whole interval",
    "5.5.1": "Dispatchable reserve: offline unless instructed or scheduled to run",
    "5.5.2": "Dispatchable reserve: synchronisation in time after a call",
    "5.5.3": "Dispatchable reserve: delivery of the MW instructed, held within its band",
    "5.5.4": "Dispatchable reserve: an instruction failed through outage or unavailability",
    "5.6.1": "Governor control: response accuracy",
    "5.6.3": "Governor control: response time, to frequency or to a dispatch instruction",
    "5.7.1": "Automatic generation control: share of commands followed",
    "5.7.2": "Automatic generation control: reaching and holding a set-point",
    "5.7.3": "Automatic generation control: response time",
}

CLAUSES = frozenset(
    {
        *STANDARDS,
        *(f"5.{number}" for number in range(1, 9)),
        *(
            f"5.{number}.{part}"
            for number, last in ((3, 4), (4, 5), (5, 5), (6, 3), (7, 4))
            for part in range(1, last + 1)
        ),
        "5.7.2.1",
        "5.7.2.2",
    }
)
"""Every clause of section 5, as far as the amendments show its numbering. A person may cite any of them."""

MEANINGS = {
    "START": "tells the resource to start",
    "LOAD": "tells the resource to go to the row's MW, or to stay there",
    "STOP": "tells the resource to go offline, or to stay so",
    "RELEASE": "hands the resource back to its schedule or its automatic mode",
    "ONLINE": "reports that the resource started",
    "OFFLINE": "reports that the resource stopped",
    "TROUBLE": "reports that the resource failed",
    "DERATED": "reports that the resource failed in part",
    "REFUSAL": "reports that the resource did not comply",
    "RESTORED": "reports that the resource's trouble is over",
    "NOTE": "reports something that changes nothing",
    "UNKNOWN": "wrote something new, so the row is read by its category and MW",
}
"""Each completes a sentence that begins "The SO"."""
