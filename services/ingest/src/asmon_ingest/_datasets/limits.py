"""How large a submission may be. Each limit lies well above a whole market's month."""

from pydantic import BaseModel, Field

from asmon_kit.data.archives import MAX_MEMBERS, MAX_UNPACK_RATIO, MAX_UNPACKED_BYTES

MAX_PROVIDER_MEMBERS = 500
MAX_PROVIDER_FILLED_SAMPLES = 10_000_000


class Limits(BaseModel):
    max_file_bytes: int = Field(default=64 << 30, description="Size of an uploaded file")
    max_unpacked_bytes: int = Field(default=MAX_UNPACKED_BYTES, description="Size of an archive's content")
    max_scratch_bytes: int = Field(default=1 << 40, description="Temporary files of all uploads under way at a replica")
    max_unpack_ratio: int = Field(default=MAX_UNPACK_RATIO, description="Unpacked size over packed size, past 64 MiB")
    max_archive_members: int = Field(default=MAX_MEMBERS, description="Files in an archive, or in a batch")
    max_workbook_bytes: int = Field(default=512 << 20, description="Unpacked size of an xlsx workbook")
    max_sheet_cells: int = Field(default=10_000_000, description="Rows times columns of an xlsx sheet")
    max_columns: int = Field(default=5_000, description="Columns in a file")
    max_line_bytes: int = Field(default=1 << 20, description="Length of a line")
    max_span_days: int = Field(default=400, description="Days from a file's first row to its last")
    max_names: int = Field(default=20_000, description="Resources in a file")
    max_table_rows: int = Field(default=20_000_000, description="Rows of anything but telemetry, mode and status")
    max_listed_problems: int = Field(default=20, description="Errors, and warnings, listed for one submission")
    max_name_days: int = Field(default=500_000, description="Days of telemetry, summed over a file's names")
    max_day_samples: int = Field(default=10_000_000, description="Samples of one name on one day")
    max_filled_samples: int = Field(default=2_000_000_000, description="Samples that hold_s adds to a batch")
    max_decoded_bytes: int = Field(default=1 << 30, description="Memory for a submission's tables, or to decode a file")
    max_provider_bytes: int = Field(default=128 << 20, description="Each size above, for a provider's submission")

    def for_a_provider(self) -> "Limits":
        """Its datasets are small, and cover only its own resources."""
        sizes = "max_file_bytes", "max_unpacked_bytes", "max_workbook_bytes", "max_decoded_bytes"
        lower = {name: min(getattr(self, name), self.max_provider_bytes) for name in sizes}
        lower["max_archive_members"] = min(self.max_archive_members, MAX_PROVIDER_MEMBERS)
        lower["max_filled_samples"] = min(self.max_filled_samples, MAX_PROVIDER_FILLED_SAMPLES)
        return self.model_copy(update=lower)
