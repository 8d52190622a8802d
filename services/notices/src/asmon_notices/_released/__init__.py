"""Where this package's names of releases 1.0.0 and 1.1.0 are now. `asmon_kit.moved_names` explains the tables."""

MOVED = {
    "blocks": "_layout.blocks",
    "intervals": "_released.intervals",
    "kinds": "_documents.kinds",
    "rendering": "_layout.rendering",
    "service": "_api.notice_service",
    "storage": "_documents.storage",
    "tables": "_tables",
    "wording": "_layout.wording",
}

ELSEWHERE: dict[str, dict[str, str]] = {
    "blocks": {"MAX_RANGES": "_documents.annexes"},
    "storage": {"standing_alike": "_documents.storage:unsuperseded_alike"},
    "wording": {"Block": "_layout.blocks", "MAX_RANGES": "_documents.annexes"},
}
