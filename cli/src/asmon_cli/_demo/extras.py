"""The demo's further data, and its cost recovery, compensation, dispatch checks and regulation study."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from asmon.common.v1.regulation_pb2 import BenefitsPoint
from asmon.compliance.v1 import advisory_pb2
from asmon.settlement.v1 import recovery_pb2
from asmon_cli._demo.simulator import Market, Tables
from asmon_cli._local_stack.stack import Stack
from asmon_cli._output import exports
from asmon_cli._report.builder import Section
from asmon_cli._report.columns import section_of
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_HOUR, BillingPeriod, day_start
from asmon_kit.messages.wire import timestamp
from asmon_kit.party.client import new_id

FROM_MO = (
    "metering",
    "metering_points",
    "offers",
    "profiles",
    "energy_results",
    "must_run",
    "regulation_offers",
    "network_updates",
    "requirements",
)
MUST_RUN_PLANT, MUST_RUN_DAY = "SIM_HYDRO_3", date(2024, 10, 15)
_LOADS = {
    "SIM_CITY": ("LUZON", 300),
    "SIM_MILL": ("LUZON", 80),
    "SIM_PORT": ("VISAYAS", 45),
    "SIM_RESORT": ("VISAYAS", 12),
}


def must_run_intervals(market: Market) -> list[int]:
    return list(map(int, market.interval_ends(MUST_RUN_DAY)[:INTERVALS_PER_HOUR]))


def further_tables(market: Market, period: BillingPeriod) -> Tables:
    plants, since, days = market.plants, period.plus(-6).first_day, pl.DataFrame({"TRADING_DAY": period.days})
    ends = np.arange(day_start(period.first_day), day_start(period.plus(1).first_day), INTERVAL_MS) + INTERVAL_MS
    shape = 1 + 0.25 * np.sin((ends - day_start(period.first_day)) / 86_400_000 * 2 * np.pi - 2.2)
    points: list[tuple[str, str, str, str, str | None, float]] = [
        (p.name, p.provider, p.grid, "GENERATOR", None, p.base_mw or -0.1) for p in plants
    ]
    points += [(f"{name}_METER", name, grid, "LOAD", None, -mw) for name, (grid, mw) in _LOADS.items()]
    points.append(("SIM_ROOFTOP_1", "SIM_ROOFTOP_SOLAR", "LUZON", "EMBEDDED", "SIM_CITY", 6))
    metering = pl.concat(
        pl.DataFrame(
            {
                "TIME_INTERVAL": ends,
                "RESOURCE_NAME": name,
                "METERED_MWH": np.round(mw * shape ** (kind != "GENERATOR") / INTERVALS_PER_HOUR, 4),
            }
        )
        for name, _, _, kind, _, mw in points
    )
    scheduled = pl.DataFrame({"TIME_INTERVAL": np.concatenate([market.interval_ends(day) for day in period.days])})
    offers = pl.DataFrame(
        [
            (p.name, p.grid, {"REGULATING": "Ru", "CONTINGENCY": "Fr"}.get(p.reserve_type, "Dr"), 1, p.reserve_mw, 900)
            for p in plants
        ],
        ["RESOURCE_NAME", "REGION_NAME", "COMMODITY_TYPE", "BLOCK", "OFFER_MW", "PRICE"],
        orient="row",
    ).join(scheduled, how="cross")
    is_short = (pl.col("RESOURCE_NAME") == "SIM_COAL_1") & (pl.col("TIME_INTERVAL") > day_start(period.last_day))
    must_run = pl.DataFrame({"TIME_INTERVAL": must_run_intervals(market), "RESOURCE_NAME": MUST_RUN_PLANT})
    regulators = [
        (p.name, "FAST" if p.technology == "BESS" else "SLOW", p.reserve_mw, 2000, 40, 300)
        for p in plants
        if p.mode == "AGC"
    ]
    contracts = [
        (grid, service, cost)
        for grid in market.grids
        for service, cost in (("REACTIVE_POWER", 18_000), ("BLACK_START", 25_000))
    ]
    return {
        "metering": metering.with_columns(BCQ_MWH=1, ASIE_MWH=0),
        "metering_points": pl.DataFrame(
            [point[:5] for point in points],
            ["RESOURCE_NAME", "CUSTOMER", "GRID", "CUSTOMER_TYPE", "HOST"],
            orient="row",
        ).with_columns(EFFECTIVE_FROM=since),
        "contract_costs": days.join(
            pl.DataFrame(contracts, ["GRID", "SERVICE", "COST_PHP"], orient="row"), how="cross"
        ),
        "offers": offers.with_columns(pl.col("OFFER_MW") - 15 * is_short),
        "profiles": market.certification(since).select(
            "RESOURCE_NAME",
            "PARTICIPANT",
            "GRID",
            "EFFECTIVE_FROM",
            DISPATCH_CLASS=pl.lit("SCHEDULED"),
            AVAILABILITY=pl.lit("BREAKER"),
            PMIN_MW=0,
            RAMP_MW_PER_MIN=2 * pl.col("CERTIFIED_MW"),
        ),
        "requirements": offers.group_by("TIME_INTERVAL", "REGION_NAME", "COMMODITY_TYPE", maintain_order=True).agg(
            MKT_REQT=0.8 * pl.col("OFFER_MW").sum()
        ),
        "energy_results": must_run.with_columns(
            REGION_NAME=pl.lit("VISAYAS"), PRICING_FLAG=pl.lit("OK"), LMP=4200, SCHED_MW=20
        ),
        "must_run": must_run.with_columns(
            REGION=pl.lit("CVIS"),
            SO_MW_INSTRUCTION=36,
            CATEGORY=pl.lit("THERMAL LIMITS"),
            MO_REMARKS=pl.lit("SO INSTRUCTION"),
        ),
        "regulation_offers": days.join(
            pl.DataFrame(
                regulators,
                [
                    "RESOURCE_NAME",
                    "SIGNAL",
                    "CAPABILITY_MW",
                    "CAPABILITY_PRICE",
                    "PERFORMANCE_PRICE",
                    "LOST_OPPORTUNITY_PRICE",
                ],
                orient="row",
            ),
            how="cross",
        ),
        "network_updates": pl.DataFrame(
            {
                "UPDATE_NAME": "SIM_NEW_BAY",
                "DEPLOYMENT_DAY": period.last_day,
                "URGENCY": "URGENT",
                "DESCRIPTION": "A new bay at a made-up substation",
            }
        ),
    }


def further_sections(stack: Stack, market: Market, period: BillingPeriod, out: Path) -> Iterator[Section]:
    """Take each party's steps, and write each table."""
    mo, so, eco = (stack.client(party) for party in ("MO", "SO", "ECO"))

    def section(title: str, note: str, export: exports.Export, name: str) -> Section:
        export.write(out / name)
        return section_of(title, f"{note} All rows are in {name}.", export.header, export.rows)

    billing = so.recovery.IssueBilling(
        recovery_pb2.IssueBillingRequest(request_id=new_id(), billing_period=str(period))
    ).billing
    yield section(
        "Cost recovery",
        "Who pays for each service, net of breaches.",
        exports.cost_recovery(billing),
        "cost-recovery.csv",
    )

    ends, (owner,) = (
        must_run_intervals(market),
        (plant.provider for plant in market.plants if plant.name == MUST_RUN_PLANT),
    )
    filing = recovery_pb2.FileClaimRequest(
        request_id=new_id(),
        resource_name=MUST_RUN_PLANT,
        category=recovery_pb2.Claim.CATEGORY_MUST_RUN,
        first_interval_end_time=timestamp(ends[0]),
        last_interval_end_time=timestamp(ends[-1]),
        claimed_php_per_mwh="7000",
        grounds="Water was released out of season.",
    )
    claim_id = stack.client(owner).claims.FileClaim(filing).claim.claim_id
    decision = recovery_pb2.DecideClaimRequest(
        request_id=new_id(),
        claim_id=claim_id,
        approve=True,
        reason="The costs are shown.",
        approved_php_per_mwh="6500",
        deviation_mw="1",
    )
    claims = [mo.claims.DecideClaim(decision).claim]
    yield section(
        "Additional compensation",
        "A must-run claim, with a made-up rate and deviation.",
        exports.compensation(claims),
        "additional-compensation.csv",
    )
    yield section(
        "Its recovery",
        "From the grid's loads, by what each drew.",
        exports.compensation_recovery(claims),
        "compensation-recovery.csv",
    )

    days = eco.advisory.CheckDispatch(
        advisory_pb2.CheckDispatchRequest(
            first_day=str(period.first_day), last_day=str(period.last_day), schedule_tolerance_mw=5
        )
    )
    checks = exports.dispatch_checks(advice for day in days for advice in day.advice)
    yield section("Dispatch checks", "Advisory: they move no money.", checks, "dispatch-checks.csv")

    curve = [BenefitsPoint(fast_share_pct=9, factor=2.5), BenefitsPoint(fast_share_pct=40, factor=1)]
    study = eco.advisory.StudyRegulation(
        advisory_pb2.StudyRegulationRequest(billing_period=str(period), benefits_curve=curve)
    )
    scores = exports.regulation(response.result for response in study)
    yield section(
        "Regulation performance",
        "A what-if beside the statement, and no WESM rule.",
        scores,
        "regulation-performance.csv",
    )
