"""Shows what one of the ECO's steps would do."""

from functools import partial
from typing import Any

from asmon.compliance.v1 import overview_pb2
from asmon_cli._commands.base import Call
from asmon_cli._output import terminal
from asmon_kit.calling.client import LONG_DEADLINE_S


def preview_of(call: Call, **step: Any) -> overview_pb2.PreviewStepResponse:
    return call.client.overview.PreviewStep(overview_pb2.PreviewStepRequest(**step), timeout=LONG_DEADLINE_S)


def in_words(preview: overview_pb2.PreviewStepResponse) -> None:
    terminal.messages(preview.effects, "provider", "description", "interval_count", "amount_php")
    if preview.documents:
        terminal.say()
        terminal.messages(preview.documents, "title", "recipients", "when")
    if preview.remarks:
        terminal.say()
        terminal.messages(preview.remarks, "time", "role", "person", "act", "intervals", "text")
    for warning in preview.warnings:
        terminal.tell(f"warning: {warning}")


def show_preview(call: Call, **step: Any) -> None:
    preview = preview_of(call, **step)
    call.show_plan(preview, partial(in_words, preview))
