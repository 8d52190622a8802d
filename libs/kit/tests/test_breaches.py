import pytest
from google.protobuf.message import DecodeError

from asmon.common.v1 import common_pb2
from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.data.breaches import Piece, Received, from_messages, in_pieces, pieces_of, to_messages
from asmon_kit.errors import Invalid
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import Key
from asmon_kit.storage import headers


def breach(resource, reason="Offline"):
    doubts = [common_pb2.Doubt(code=code, reason="Seen", settled_by="A log") for code in (1, 9999)]
    key = Key(resource, "CONTINGENCY", parse_time("2024-09-11T00:00")).message()
    return common_pb2.Breach(
        key=key, provider="P", clauses=["5.6.1", "5.6.3"], reason=reason, withheld_php="0.00", doubts=doubts
    )


def received(pieces):
    return Received(iter(in_pieces(pb.IssueDocumentInPiecesRequest, pb.IssueDocumentRequest(request_id="1"), pieces)))


def test_a_breach_comes_back_from_a_piece_as_it_went_in_with_a_later_releases_doubt():
    (piece,) = pieces_of(from_messages([breach("A")]))
    assert list(to_messages(piece.rows())) == [breach("A")]
    assert (str(piece.first_day), str(piece.last_day)) == ("2024-09-10", "2024-09-10")


def test_a_changed_row_changes_the_digest():
    first, again, changed = (received(pieces_of(from_messages([breach("A", reason)]))).digest for reason in "aab")
    assert first == again != changed


@pytest.mark.parametrize(
    ("pieces", "words"),
    [
        (pieces_of(from_messages([breach("A"), breach("B")]))[::-1], "in the order"),
        ([Piece.of(from_messages([breach("A"), breach("B")]))], "one resource"),
        ([Piece.of(from_messages([breach("A")]))._replace(parquet=b"no table")], "must be Parquet"),
    ],
)
def test_a_wrong_piece_is_refused(pieces, words):
    with pytest.raises(Invalid, match=words):
        received(pieces)


def test_an_earlier_release_cannot_take_a_header_for_a_whole_message():
    stored = headers.pack(request := pb.IssueDocumentRequest(request_id="1"))
    assert headers.unpack(pb.IssueDocumentRequest, stored) == request
    with pytest.raises(DecodeError):
        pb.IssueDocumentRequest.FromString(stored)
