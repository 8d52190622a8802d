"""The tables of cost recovery, additional compensation, dispatch checks and regulation performance."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asmon.common.v1 import regulation_pb2
from asmon.compliance.v1 import advisory_pb2
from asmon.settlement.v1 import recovery_pb2
from asmon_cli._output.terminal import field_text
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.market.time import iso


@dataclass(frozen=True)
class Export:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def write(self, path: Path) -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(to_csv(self.header, self.rows))
        return path


def _cell(message: Any, name: str) -> str:
    field, value = message.DESCRIPTOR.fields_by_name[name], getattr(message, name)
    if field.has_presence and not message.HasField(name):
        return ""
    if field.message_type:
        return iso(value.ToMilliseconds())
    return (
        f"{value:.4f}" if isinstance(value, float) else value if isinstance(value, str) else field_text(message, name)
    )


def _export(pairs: Iterable[tuple[Any, Any]], **columns: tuple[int, str]) -> Export:
    """Each column names a field of the first or the second of a row's pair of messages."""
    return Export(list(columns), [[_cell(pair[side], name) for side, name in columns.values()] for pair in pairs])


def _same(side: int, *names: str) -> dict[str, tuple[int, str]]:
    return {name.upper(): (side, name) for name in names}


def cost_recovery(billing: recovery_pb2.Billing) -> Export:
    return _export(
        ((rate, charge) for rate in billing.rates for charge in rate.charges),
        **_same(0, "grid", "service"),
        **_same(1, "customer", "determinant_kw_day"),
        SERVICE_COST_PHP=(0, "cost_php"),
        **_same(1, "charge_php"),
        **_same(0, "rate_php_per_kw_day"),
        **_same(1, "adjustment_php"),
    )


def compensation(claims: Iterable[recovery_pb2.Claim]) -> Export:
    return _export(
        ((claim, line) for claim in claims for line in claim.lines),
        **_same(0, "claim_id", "resource_name", "category"),
        TIME_INTERVAL=(1, "interval_end_time"),
        **_same(1, "metered_mwh", "scheduled_mwh", "quantity_mwh", "price_php_per_mwh"),
        **_same(0, "approved_php_per_mwh"),
        **_same(1, "amount_php", "note"),
    )


def compensation_recovery(claims: Iterable[recovery_pb2.Claim]) -> Export:
    return _export(
        ((claim, share) for claim in claims for share in claim.recoveries),
        **_same(0, "claim_id"),
        **_same(1, "customer", "amount_php"),
    )


def dispatch_checks(found: Iterable[advisory_pb2.Advice]) -> Export:
    columns = _same(0, "check", "subject", "provider", "start_time", "end_time", "clause", "missing_dataset")
    return _export(((advice, None) for advice in found), **columns, ADVICE=(0, "detail"))


def regulation(results: Iterable[regulation_pb2.RegulationResult]) -> Export:
    return _export(
        ((result, None) for result in results),
        **_same(
            0, "resource_name", "provider", "grid", "score", "effectiveness_factor", "grade", "mileage", "paid_php"
        ),
        **{f"WHAT_IF_{name.upper()}": (0, name) for name in ("redistributed_php", "capability_php", "performance_php")},
        **_same(0, "area_test_certified", "note"),
    )


def regulation_hours(results: Iterable[regulation_pb2.RegulationResult]) -> Export:
    fields = [field.name for field in regulation_pb2.RegulationHour.DESCRIPTOR.fields]
    return _export(
        ((result, hour) for result in results for hour in result.hours),
        **_same(0, "resource_name"),
        **_same(1, *fields),
    )
