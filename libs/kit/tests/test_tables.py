"""Readers take columns by name, and pass over what a later release has added unless something depends on it."""

import numpy as np
import polars as pl
import pytest

from asmon.ingest.v1 import ingest_pb2
from asmon.schemas import dataset_schema, schema_in
from asmon_kit.data.frames import from_arrow, to_arrow, to_parquet
from asmon_kit.data.series import Block
from asmon_kit.data.tables import dtypes_of, read_table, with_known_codes
from asmon_kit.errors import Refusal
from asmon_kit.messages.wire import DATASET

BCQ = dataset_schema("BCQ")


def test_a_later_column_is_passed_over_and_an_absent_one_is_not_made_up():
    sent = pl.DataFrame({"later": [1], "commodity": ["RU"], "resource_name": ["A"]})
    assert read_table(to_parquet(sent), BCQ).to_dicts() == [{"resource_name": "A", "commodity": "RU"}]


def test_a_later_code_is_left_out_unless_its_row_is_needed():
    rows, needed = pl.DataFrame({"commodity": ["RU", None, "XX"], "mw": [5, 5, 0]}), pl.col("mw") > 0
    assert with_known_codes(rows, BCQ, "commodity", needed=needed)["commodity"].to_list() == ["RU", None]
    with pytest.raises(Refusal, match="BCQ-SO has the commodity 'XX', which this release does not know") as caught:
        with_known_codes(rows.with_columns(mw=1), BCQ, "commodity", needed=needed)
    assert caught.value.reason == "UNKNOWN_CODE"


def test_a_later_enum_value_is_labelled_in_an_answer_and_refused_in_a_request():
    assert (DATASET.label(5), DATASET.label(999)) == ("OUTPUT", "DATASET_999")
    with pytest.raises(Refusal, match="dataset has no value 999"):
        DATASET.name(999)


@pytest.mark.parametrize("value", [7, 7.1, 7.12, 7.123, 7.1234, 7.12345, 7.123456, 7.1234567])
def test_a_block_has_its_declared_columns_in_every_form(value):
    declared = dtypes_of(schema_in(ingest_pb2.ReadSeriesResponse))
    arrow = Block(np.array([1000]), np.array([value], float), np.array([False])).encode()
    assert len(columns := from_arrow(arrow).schema) == 3
    assert columns.items() <= declared.items()
    assert Block.decode(arrow).values.tolist() == [value]


def test_a_block_is_read_by_its_columns_names():
    columns = {"later": ["x", "y"], "value_step_e1": [15, -5], "bad": [False, True], "time_step_ms": [1000, 4000]}
    block = Block.decode(to_arrow(pl.DataFrame(columns)))
    assert (block.time_ms.tolist(), block.values.tolist(), block.bad.tolist()) == (
        [1000, 5000],
        [1.5, 1],
        [False, True],
    )
    with pytest.raises(Refusal, match="value_in_kw"):
        Block.decode(to_arrow(pl.DataFrame(columns).rename({"value_step_e1": "value_in_kw"})))
