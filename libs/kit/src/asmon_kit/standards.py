"""What each clause of the Reserve Conformance Standards is about, in a few words."""

STANDARDS = {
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
