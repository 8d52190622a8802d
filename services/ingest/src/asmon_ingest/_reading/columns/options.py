"""What is stated about a file, by flags or by a source profile."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._reading.columns.profiles import SourceProfile, StatedTag


@dataclass(frozen=True)
class ReadOptions:
    decimal_mark: str = ""
    day_first: bool | None = None
    good_quality_codes: Collection[str] = ()
    wide_dataset: str = ""
    mapping_file: bytes = b""
    coverage: Coverage | None = None
    admit: Callable[[str, str], None] = lambda _dataset, _file_name: None
    """Raises if the sender may not submit a dataset. It is asked once a header is known, before any row is read."""
    time_zone: str = ""
    """The zone of stamps with no offset. It is empty for market time."""
    clock_offset_ms: int = 0
    scale: float | None = None
    hold_s: int = 0
    quality_column: str = ""
    states: Mapping[str, str] = field(default_factory=dict)
    profiles: list[SourceProfile] = field(default_factory=list)
    """Their tables change the rest, for each file that they match. Those of an archive are added once it is read."""
    next_stored_ms: Callable[[str, str, int], int | None] = lambda _dataset, _name, _after_ms: None
    """When a name's next stored row comes. A value that is held stands no longer than that."""
    time_column: str = ""
    tag_column: str = ""
    value_column: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    """Our header for each of the file's. An empty one leaves the column out."""
    time_format: str = ""
    turn_sign: bool = False
    tags: Mapping[str, StatedTag] = field(default_factory=dict)
    """They outrank the mapping file."""

    @property
    def stated_columns(self) -> dict[str, str]:
        """Return our header for each column that is stated to be something."""
        roles = {self.time_column: "TIMESTAMP", self.tag_column: "TAG", self.value_column: "VALUE"}
        return {theirs: ours for theirs, ours in {**self.columns, **roles}.items() if theirs.strip()}

    leaves_out_other_tags: bool = False
    """Whether a tag that nothing maps is passed over, and not refused."""
