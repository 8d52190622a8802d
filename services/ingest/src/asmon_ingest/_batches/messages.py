"""A batch's problems, parts and surveys as the contracts have them."""

from collections.abc import Sequence
from typing import Any

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._checks.losses import Replaced
from asmon_ingest._datasets.problems import Problem
from asmon_ingest._datasets.surveys import Survey
from asmon_kit.errors import Invalid
from asmon_kit.messages.wire import DATASET, Names

_CAUTION: "Names[pb.Problem.Caution.ValueType]" = Names(pb.Problem.Caution)
_NAMES_KEPT, _REVISIONS_KEPT = 20, 1000


def problem_messages(problems: Sequence[Problem]) -> list[pb.Problem]:
    fields: list[dict[str, Any]] = [vars(each) | {"caution": _CAUTION.number(each.caution)} for each in problems]
    return [pb.Problem(**each) for each in fields]


def problem_in(message: pb.Problem) -> Problem:
    return Problem(
        message.file_name,
        message.line,
        message.column,
        message.cause,
        message.profile_lines,
        caution=_CAUTION.name(message.caution),
    )


def refusal_of_errors(errors: Sequence[Problem]) -> Invalid:
    more = f" ({len(errors) - 1} more)" * (len(errors) > 1)
    return Invalid("BAD_DATA", f"{errors[0].place}: {errors[0].cause}{more}", [(e.place, e.cause) for e in errors])


def replacement_message(replaced: Replaced) -> pb.Replacement:
    return pb.Replacement(
        dataset=DATASET.number(replaced.dataset),
        names=sorted(replaced.names)[:_NAMES_KEPT],
        name_count=len(replaced.names),
        revisions=sorted(replaced.revisions)[:_REVISIONS_KEPT],
        row_count=replaced.row_count,
        lost_row_count=replaced.lost_row_count,
    )


def sheet_message(survey: Survey) -> pb.Sheet:
    return pb.Sheet(
        file_name=survey.file_name,
        match_names=survey.match_names,
        header_line=survey.header_line,
        headers=survey.headers,
        read_as=[survey.read_as.get(place, "") for place in range(len(survey.headers))],
        first_rows=[pb.Reading.Row(cells=row) for row in survey.first_rows],
        tags=[
            pb.Sheet.Tag(tag=tag, name=each.name, dataset=DATASET.number(each.dataset), is_left_out=each.is_left_out)
            for tag, each in survey.tags.items()
        ],
        quality_codes=[
            pb.Sheet.QualityCode(code=code, is_good=is_good) for code, is_good in survey.quality_codes.items()
        ],
        unknown_states=survey.unknown_states,
    )
