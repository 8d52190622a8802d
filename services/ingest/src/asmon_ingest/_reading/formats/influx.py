"""InfluxDB's annotated CSV, which begins a new header wherever its series have other tags."""

import mmap
import re
from collections.abc import Iterator
from pathlib import Path

OPENINGS = (b"#group,", b"#datatype,", b"#default,", b",result,table,")
_HEAD = re.compile(rb"\n\r?\n((?:#[^\n]*\n){0,3})(,result,table,[^\r\n]*)")
_FIRST_HEADER = re.compile(rb",result,table,[^\r\n]*")
_COPIED_AT_ONCE = 1 << 22


def split_tables(source: Path, table: Path) -> Iterator[int]:
    """Write each stretch that has one header to `table` in turn, and give the number of its first line."""
    with source.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start, line = 0, 1
        while start < len(content):
            end, line_count = _end_of_table(content, start), 0
            with table.open("wb") as copy:
                for offset in range(start, end, _COPIED_AT_ONCE):
                    copy.write(block := content[offset : min(offset + _COPIED_AT_ONCE, end)])
                    line_count += block.count(b"\n")
            yield line
            start, line = end, line + line_count


def _end_of_table(content: mmap.mmap, start: int) -> int:
    if not (header := _FIRST_HEADER.search(content, start)):
        return len(content)
    return next((head.start(1) for head in _HEAD.finditer(content, header.end()) if head[2] != header[0]), len(content))
