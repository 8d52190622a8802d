"""What a service says of each step that may need a second person."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from google.protobuf import message_factory


class Plan(NamedTuple):
    """What a step would do."""

    billing_period: str
    step: str
    """In words, with no pesos and no provider's name, as every office reads the audit trail."""
    centavos: int | None
    """What it moves, in either direction. None where that is unknown, or has no limit."""
    preview: Any
    """The response of the step's own preview, with its token."""
    case_id: str = ""


@dataclass(frozen=True)
class Step:
    office: str
    request_type: Any
    plan: Callable[[Any], Plan]
    """It refuses a request that the step would refuse, also for an outdated preview_token."""
    check: Callable[[Any, Any], object] | None = None
    """A quicker way to refuse an outdated preview_token, if there is one. It is also given the packed preview."""

    @property
    def rpc(self) -> str:
        return str(self.request_type.DESCRIPTOR.name).removesuffix("Request")

    @property
    def response_type(self) -> Any:
        messages = self.request_type.DESCRIPTOR.file.message_types_by_name
        return message_factory.GetMessageClass(messages[f"{self.rpc}Response"])


class Count(NamedTuple):
    """One step that a person takes alone."""

    step_id: str
    office: str
    person_id: str
    billing_period: str
    centavos: int
    limit_centavos: int


class Counted(NamedTuple):
    is_within_the_limit: bool
    earlier_centavos: int
