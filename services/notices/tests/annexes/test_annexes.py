import hashlib
import random
import zlib

from asmon.common.v1 import common_pb2
from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.data.breaches import from_messages, pieces_of
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.market.time import INTERVAL_MS, iso, parse_time
from asmon_kit.messages.wire import Key
from asmon_notices._documents.annexes import ANNEX_COLUMNS, MAX_RANGES, Annex

START_MS = parse_time("2024-09-10T00:05")
TEXTS = ["", "plain", "=1+1", " @x", "-5", "-5 MW", 'a "quoted", text', "two\nlines", "\tcell", "\r", "\u6c34"]


def breach(resource, place, **fields):
    key = Key(resource, "CONTINGENCY", START_MS + place * INTERVAL_MS)
    return common_pb2.Breach(key=key.message(), provider="ALPHA", clauses=["5.4.4"], **fields)


def test_the_annex_is_what_a_writer_of_single_rows_gives():
    chance = random.Random(1)
    listed = [
        breach(
            name,
            place,
            reason=chance.choice(TEXTS),
            decision_reason=chance.choice(TEXTS),
            withheld_php=chance.choice(["", "-0.05", "12.30"]),
        )
        for name in ("A", "B")
        for place in range(150)
    ]
    expected = to_csv(
        ANNEX_COLUMNS,
        (
            [
                each.key.resource_name,
                iso(Key.of(each.key)[2]),
                "CONTINGENCY",
                "BREACH",
                "5.4.4",
                each.withheld_php,
                "",
                each.reason,
                each.decision_reason,
                "",
                "",
                "ALPHA",
            ]
            for each in listed
        ),
    )
    annex = Annex(pb.Content(), pieces_of(from_messages(chance.sample(listed, len(listed)))), [])
    assert b"".join(zlib.decompress(piece.lines) for piece in annex.pieces) == expected
    assert annex.sha256 == hashlib.sha256(expected).hexdigest()


def test_ranges_past_the_printed_ones_keep_their_texts_only_in_the_pieces():
    pairs = [
        breach("A", 3 * pair + half, reason="Offline", withheld_php="1.50") for pair in range(70) for half in (0, 1)
    ]
    annex = Annex(content := pb.Content(), pieces_of(from_messages(pairs)), [])
    assert (content.breaches.interval_count, content.breaches.withheld_php) == (140, "210.00")
    assert [each.reason for each in content.breaches.ranges] == ["Offline"] * MAX_RANGES + [""] * (70 - MAX_RANGES)
    stored = pb.BreachList.FromString(zlib.decompress(annex.pieces[0].ranges)).ranges
    assert [(each.reason, each.interval_count, each.withheld_php) for each in stored] == [("Offline", 2, "3.00")] * 70
