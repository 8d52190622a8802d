from datetime import date

import grpc
import polars as pl
import pytest

from asmon import codes
from asmon.ingest.v1 import datasets_pb2 as typed
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon.schemas import dataset_schema, schema_in
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_kit.calling.client import all_pages
from asmon_kit.data.frames import from_parquet
from asmon_kit.data.series import Block
from asmon_kit.data.stored_data import StoredData
from asmon_kit.data.tables import dtypes_of
from asmon_kit.market.time import parse_time, stamp
from asmon_kit.market.vocabulary import SOURCE_OF
from asmon_kit.messages.wire import DATASET, ROLE, millis, timestamp
from asmon_kit.party.client import new_id
from tests.support.month import CERTIFICATION, SCHEDULES, csv
from tests.support.world import POSTGRES, refused

OUTPUT = "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW,QUALITY"
DIR = "UNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS"
DAY, WHEN = date(2024, 9, 10), "2024-09-10 01:05:00"
T = timestamp(parse_time(WHEN))
LATER = timestamp(parse_time("2024-09-10 02:00:00"))
PLACE = {"interval_end_time": T, "grid": "GRID_LUZON", "resource_name": "A"}
SAMPLES = {"time_unix_ms": [millis(T)], "values": [60.5]}
QUANTITY = [typed.QuantityRow(interval_end_time=T, resource_name="A", commodity="COMMODITY_RU", quantity_mw="4.5")]

TARGET = [typed.TargetRow(interval_end_time=T, resource_name="A", target_mw=5)]
BOTH_FORMS = {
    "METERING": (
        f"TIME_INTERVAL,RESOURCE_NAME,METERED_MWH,BCQ_MWH\n{WHEN},A,-1.5,0",
        [typed.MeteringRow(interval_end_time=T, resource_name="A", metered_mwh="-1.5", bilateral_mwh="0")],
    ),
    "METERING_POINTS": (
        f"RESOURCE_NAME,CUSTOMER,GRID,CUSTOMER_TYPE,EFFECTIVE_FROM\nA,P,LUZON,LOAD,{WHEN}",
        [
            typed.MeteringPointRow(
                resource_name="A", customer="P", grid="GRID_LUZON", customer_type="LOAD", start_time=T
            )
        ],
    ),
    "CONTRACT_COSTS": (
        f"TRADING_DAY,GRID,SERVICE,COST_PHP\n{DAY},LUZON,Black start,9.5",
        [typed.ContractCostRow(trading_day=str(DAY), grid="GRID_LUZON", service="BLACK_START", cost_php="9.5")],
    ),
    "OFFERS": (
        f"TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,COMMODITY_TYPE,BLOCK,OFFER_MW,PRICE\n{WHEN},CLUZ,A,En,1,5,0",
        [typed.OfferRow(**PLACE, commodity="COMMODITY_EN", block=1, offered_mw=5, price_php_per_mwh="0")],
    ),
    "RESERVE_REQUIREMENTS": (
        f"END_TIME,REGION_ID,MKT_PRODUCT,REQ_MW\n{WHEN},LUZON,RU,250",
        [
            typed.ReserveRequirementRow(
                interval_end_time=T, grid="GRID_LUZON", commodity="COMMODITY_RU", required_mw=250
            )
        ],
    ),
    "RESOURCE_PROFILES": (
        f"RESOURCE_NAME,PARTICIPANT,GRID,DISPATCH_CLASS,AVAILABILITY,PMIN_MW,EFFECTIVE_FROM\nA,P,LUZON,PRIORITY,OFFERS,,{WHEN}",
        [
            typed.ResourceProfileRow(
                resource_name="A",
                provider="P",
                grid="GRID_LUZON",
                dispatch_class="PRIORITY",
                availability="OFFERS",
                start_time=T,
            )
        ],
    ),
    "TEST_PROFILES": (f"TIME_INTERVAL,RESOURCE_NAME,TEST_MW\n{WHEN},A,5", TARGET),
    "NOMINATIONS": (f"TIME_INTERVAL,RESOURCE_NAME,NOMINATED_MW\n{WHEN},A,5", TARGET),
    "NETWORK_UPDATES": (
        f"UPDATE_NAME,DEPLOYMENT_DAY,URGENCY,DESCRIPTION,STEP,DONE_TIME\nBAY,{DAY},URGENT,A bay,TESTING,{WHEN}",
        [
            typed.NetworkUpdateRow(
                update_name="BAY",
                deployment_day=str(DAY),
                urgency="URGENT",
                description="A bay",
                step="TESTING",
                done_time=T,
            )
        ],
    ),
    "REGULATION_OFFERS": (
        f"TRADING_DAY,RESOURCE_NAME,SIGNAL,CAPABILITY_MW,CAPABILITY_PRICE,PERFORMANCE_PRICE,LOST_OPPORTUNITY_PRICE\n{DAY},A,FAST,1,2,3,4",
        [
            typed.RegulationOfferRow(
                trading_day=str(DAY),
                resource_name="A",
                signal="FAST",
                capability_mw="1",
                capability_php_per_mw="2",
                performance_php_per_mw="3",
                lost_opportunity_php_per_mw="4",
            )
        ],
    ),
    "REGULATION_TESTS": (
        f"RESOURCE_NAME,TEST_START,ASSIGNED_MW,FIRST_MOVE\nA,{WHEN},5,RAISE",
        [typed.RegulationTestRow(resource_name="A", start_time=T, assigned_mw=5, first_move="RAISE")],
    ),
    "MODE": (
        f"TIMESTAMP,RESOURCE_NAME,MODE\n{WHEN},A,GCM",
        [typed.ModeRow(time=T, resource_name="a", mode="MODE_GCM")],
    ),
    "STATUS": (
        f"TIMESTAMP,RESOURCE_NAME,STATUS\n{WHEN},A,OFFLINE",
        [typed.StatusRow(time=T, resource_name="A", status="STATUS_OFFLINE")],
    ),
    "FREQUENCY": (f"TIMESTAMP,GRID,FREQUENCY_HZ\n{WHEN},CLUZ,60.5", [typed.Samples(name="LUZON", **SAMPLES)]),
    "OUTPUT": (f"{OUTPUT}\n{WHEN},A,60.5,BAD", [typed.Samples(name="A", bad_quality=[True], **SAMPLES)]),
    "SETPOINT": (f"TIMESTAMP,RESOURCE_NAME,DESIRED_MW\n{WHEN},A,60.5", [typed.Samples(name="A", **SAMPLES)]),
    "CERTIFICATION": (
        f"{CERTIFICATION}\nA,P,LUZON,BESS,60,REGULATING,20,0,1,{WHEN}",
        [
            typed.CertificationRow(
                resource_name="A",
                provider="P",
                grid="GRID_LUZON",
                technology="BESS",
                rated_mw=60,
                reserve_type="RESERVE_TYPE_REGULATING",
                certified_mw=20,
                deadband_hz=0,
                droop_pct=1,
                start_time=T,
            )
        ],
    ),
    "OUTAGES": (f"RESOURCE_NAME,START_TIME,END_TIME\nA,{WHEN},", [typed.OutageRow(resource_name="A", start_time=T)]),
    "BCQ": (f"TIME_INTERVAL,RESOURCE_NAME,COMMODITY_TYPE,BCQ_MW\n{WHEN},A,Ru,4.5", QUANTITY),
    "DAASS": (f"TIME_INTERVAL,RESOURCE_NAME,COMMODITY_TYPE,DAASS_MW\n{WHEN},A,Ru,4.5", QUANTITY),
    "DISPATCH_INSTRUCTIONS": (
        f"Luzon\n10Sep2024-10Sep2024\n{DIR}\nA,Start,{WHEN},0,8,RTD,Now",
        [
            typed.InstructionRow(
                resource_name="A", instruction="Start", time=T, from_mw=0, to_mw=8, category="RTD", remarks="Now"
            )
        ],
    ),
    "SCHEDULES": (
        f"{SCHEDULES}\n{WHEN},CLUZ,A,Fr,20.82,",
        [typed.ScheduleRow(**PLACE, commodity="COMMODITY_FR", scheduled_mw="20.82")],
    ),
    "REGISTERED_CAPACITY": (
        "TRADING_DAY_ID,TP_NAME,RESOURCE_NAME,PRODUCT_TYPE,MAX_CAPACITY\n20240910,P,A,DR,7",
        [
            typed.RegisteredCapacityRow(
                trading_day="2024-09-10", provider="P", resource_name="A", commodity="COMMODITY_DR", capacity_mw=7
            )
        ],
    ),
    "OUTAGES_IN_FORCE": (
        "RUN_TIME,RESOURCE_NAME,START_TIME,END_TIME,PARAMETER_TYPE,STATUS\n"
        f"{WHEN},A,{WHEN},9/10/2024 2:00 AM,STATUS,OUT",
        [
            typed.OutageInForceRow(
                interval_end_time=T, resource_name="A", start_time=T, forecast_end_time=LATER, status="OUT"
            )
        ],
    ),
    "RESERVE_PRICES": (
        f"TIME_INTERVAL,REGION_NAME,COMMODITY_TYPE,PRICE\n{WHEN},CLUZ,Dr,2000.0796",
        [
            typed.ReservePriceRow(
                interval_end_time=T, grid="GRID_LUZON", commodity="COMMODITY_DR", price_php_per_mwh="2000.0796"
            )
        ],
    ),
    "ENERGY_RESULTS": (
        f"TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,PRICING_FLAG,LMP,SCHED_MW\n{WHEN},LUZON,A,PSM,8492.8,-5",
        [typed.EnergyResultRow(**PLACE, pricing_flag="PSM", price_php_per_mwh="8492.80", scheduled_mw="-5")],
    ),
    "REDISPATCH": (
        "TIME_INTERVAL,REGION,RESOURCE_NAME,SO_MW_INSTRUCTION,CATEGORY,MO_REMARKS\n"
        f"{WHEN},CLUZ,A,69,MOT RAISE,SO INSTRUCTION",
        [typed.RedispatchRow(**PLACE, instructed_mw="69", category="MOT RAISE", remarks="SO INSTRUCTION")],
    ),
    "DECLARED_SETTINGS": (
        f"TIMESTAMP,RESOURCE_NAME,DEADBAND_HZ,DROOP_PCT,MODE\n{WHEN},A,0.1,4,AGC",
        [typed.DeclaredSettingsRow(time=T, resource_name="A", deadband_hz=0.1, droop_pct=4, mode="MODE_AGC")],
    ),
}


def send(world, dataset, rows, party="OPERATORS", **header):
    header = pb.DataHeader(**{"request_id": new_id(), "dataset": DATASET.number(dataset)} | header)
    batch = typed.Batch(**{LAYOUTS[dataset].batch_field: rows})
    return (
        world.party(party)
        .submissions.SubmitData([pb.SubmitDataRequest(header=header), pb.SubmitDataRequest(batch=batch)])
        .submission
    )


def data(world, revision=0):
    return StoredData(world.party("ECO").data, revision)


def latest(world):
    return world.party("ECO").data.GetExtent(pb.GetExtentRequest()).revision


def good_samples(world, name, first, last, revision=0):
    blocks = data(world, revision).blocks("OUTPUT", first, last, [name])[name]
    held = [(stamp(block.earlier.time_unix_ms), block.earlier.value) for block in blocks if block.HasField("earlier")]
    goods = [Block.decode(block.arrow).good() for block in blocks if block.arrow]
    return held + [
        (stamp(time), value) for good in goods for time, value in zip(good.time_ms, good.values, strict=True)
    ]


def test_ingest_runs_alone_on_the_database_that_was_asked_for(world):
    assert set(world.processes) == {"ingest"}
    with world.sql("ingest") as connection:
        assert connection.dialect.name == ("postgresql" if POSTGRES else "sqlite")
        assert connection.exec_driver_sql("SELECT count(*) FROM alembic_version").scalar() == 1


@pytest.mark.parametrize("dataset", codes.DATASET)
def test_each_dataset_is_the_same_typed_or_as_a_file_and_only_from_its_source(world, dataset):
    """It is served with the schema that the contracts declare."""
    text, rows = BOTH_FORMS[dataset]
    source, other = SOURCE_OF[dataset], "MO" if SOURCE_OF[dataset] == "SO" else "SO"
    party = "P" if source == "ASP" else source
    if source == "ASP":
        world.upload(BOTH_FORMS["CERTIFICATION"][0])
    covers = {"first_day": str(DAY), "last_day": str(DAY), "grid": "GRID_LUZON"}
    for attempt in (lambda: world.upload(text, other), lambda: send(world, dataset, rows, other, **covers)):
        with refused("WRONG_SOURCE", source):
            attempt()
    stored = []
    for submission in (world.upload(text, party), send(world, dataset, rows, party, **covers)):
        assert [(DATASET.name(p.dataset), ROLE.name(p.source), p.row_count) for p in submission.parts] == [
            (dataset, source, 1)
        ]
        if LAYOUTS[dataset].is_series:
            (block,) = next(iter(data(world, submission.revision).blocks(dataset, DAY, DAY, ["A", "LUZON"]).values()))
            assert pl.read_ipc_stream(block.arrow).schema.items() <= dtypes_of(schema_in(pb.ReadSeriesResponse)).items()
            stored.append(pl.read_ipc_stream(block.arrow).rows())
        else:
            request = pb.ReadTableRequest(dataset=DATASET.number(dataset), first_day=str(DAY), last_day=str(DAY))
            for part in world.party("ECO").data.ReadTable(request):
                assert dict(from_parquet(part.parquet).schema) == dtypes_of(dataset_schema(dataset))
            table = data(world, submission.revision).table(dataset, DAY, DAY)
            assert table["revision"].to_list() == [submission.revision]
            stored.append(table.drop("revision").rows())
    assert stored[0] == stored[1]


def test_a_submission_is_stored_whole_or_not_at_all(world):
    before = latest(world)
    with refused("BAD_DATA", "line 3, column ACTUAL_MW"):
        world.upload(csv(OUTPUT, ["2023-01-01 00:00:00,W,1,", "2023-01-01 00:00:01,W,1x,"]))
    with refused("BAD_DATA", "line 2, column SCHED_MW", "empty"):
        send(world, "SCHEDULES", [*BOTH_FORMS["SCHEDULES"][1], typed.ScheduleRow(**PLACE, commodity="COMMODITY_RU")])
    with refused("BAD_DATA", "not a time in Unix milliseconds"):
        send(world, "OUTPUT", [typed.Samples(name="W", time_unix_ms=[T.seconds], values=[1])])
    header, chunk = (
        pb.FileHeader(request_id=new_id(), size_bytes=999),
        csv(OUTPUT, ["2023-01-01 00:00:00,W,1,"]).encode(),
    )
    with refused("BAD_FIELD", "size_bytes"):
        world.party("SO").submissions.SubmitFile(
            [pb.SubmitFileRequest(header=header), pb.SubmitFileRequest(chunk=chunk)]
        )
    with refused("BAD_DATA", "larger than"):
        world.party("SO").submissions.SubmitFile(
            [pb.SubmitFileRequest(header=pb.FileHeader(request_id="x", size_bytes=1 << 40))]
        )

    def broken_off():
        yield pb.SubmitDataRequest(header=pb.DataHeader(request_id=new_id(), dataset="DATASET_OUTPUT"))
        yield pb.SubmitDataRequest(batch=typed.Batch(samples=[typed.Samples(name="W", **SAMPLES)]))
        raise ConnectionError

    with pytest.raises(grpc.RpcError):
        world.party("SO").submissions.SubmitData(broken_off())
    assert world.upload(csv(OUTPUT, [])).revision == latest(world) == before + 1


def test_a_request_replays_and_a_changed_one_is_refused(world):
    text, request_id = csv(OUTPUT, ["2023-02-01 00:00:00,R,1,"]), new_id()
    assert world.upload(text, request_id=request_id) == world.upload(text, request_id=request_id)
    with refused("REQUEST_ID_REUSED"):
        world.upload(text.replace(",1,", ",2,"), request_id=request_id)


def test_a_revision_replaces_its_keys_only_and_the_old_one_stays_readable(world):
    day, later = date(2023, 3, 1), date(2023, 3, 9)
    first = world.upload(csv(OUTPUT, [f"{day} 00:00:0{n},V,{n}," for n in (1, 2, 3)]))
    second = world.upload(csv(OUTPUT, [f"{day} 00:00:02,V,20,", f"{day} 00:00:03,V,3,BAD"]))
    assert f"overlaps revision {first.revision}" in second.warnings[0].cause
    assert [value for _, value in good_samples(world, "V", day, day, first.revision)] == [1, 2, 3]
    assert [value for _, value in good_samples(world, "V", day, day)] == [1, 20]
    assert good_samples(world, "V", later, later) == [(f"{day} 00:00:02", 20)]
    assert good_samples(world, "V", later, later, first.revision) == [(f"{day} 00:00:03", 3)]


@pytest.mark.parametrize(("grid", "order"), [("Visayas", 1), ("Mindanao", -1)])
def test_a_weekly_report_supersedes_its_dailies_in_either_order(world, grid, order):
    daily = f"{grid} System Operations\n04Apr2023-04Apr2023\n{DIR}\nDAILY,,4/4/2023 1:00,0,8,RTD,\n"
    weekly = f"{grid} System Operations\n03Apr2023-09Apr2023\n{DIR}\nWEEKLY,,4/5/2023 1:00,0,8,RTD,\n"
    for text in [daily, weekly][::order]:
        world.upload(text)
    parts = [
        part
        for part in data(world).parts("DISPATCH_INSTRUCTIONS", date(2023, 4, 1), date(2023, 4, 30))
        if part.grid == grid.upper()
    ]
    assert [part.rows["resource_name"].to_list() for part in parts] == [[], [], ["WEEKLY"], [], [], [], []]


def test_owners_and_differences_are_reported_and_a_provider_sees_its_own(world):
    day = "2023-06-10"
    world.upload(
        csv(
            CERTIFICATION,
            [
                f"D1,{owner},LUZON,HYDRO,60,REGULATING,60,0.1,5,{since}"
                for owner, since in (("OLD", "2023-06-01"), ("NEW", day))
            ],
        )
    )
    world.upload(
        "TRADING_DAY_ID,TP_NAME,RESOURCE_NAME,PRODUCT_TYPE,MAX_CAPACITY\n20230609,LISTED,D1,RU,7\n20230609,LISTED,D2,RU,7\n"
    )
    request = pb.ListResourcesRequest(first_day="2023-06-08", last_day=day, resource_names=["D1", "D2"])
    assert [
        (r.resource_name, r.provider, r.first_day[-2:], r.last_day[-2:])
        for r in world.party("MO").data.ListResources(request).resources
    ] == [
        ("D1", "OLD", "08", "09"),
        ("D1", "NEW", "10", "10"),
        ("D2", "LISTED", "09", "10"),
    ]
    world.upload(f"TIMESTAMP,RESOURCE_NAME,DEADBAND_HZ,DROOP_PCT\n{day} 01:00,D1,-0.1,4\n")
    world.upload(
        f"TIME_INTERVAL,RESOURCE_NAME,COMMODITY_TYPE,BCQ_MW,DAASS_MW\n{day} 01:05,D2,Ru,4,5\n{day} 01:10,D2,Ru,5,5.0\n"
    )

    def differences(party):
        found = all_pages(world.party(party).data.ListDifferences, pb.ListDifferencesRequest(trading_day=day))
        return [(d.resource_name, d.subject, d.stated, d.used) for d in found]

    assert differences("ECO") == [("D1", "REGULATING droop_pct", "4", "5"), ("D2", "RU MW", "5", "4")]
    assert differences("NEW") == differences("ECO")[:1]


def test_pages_follow_each_other_and_a_token_belongs_to_its_filters(world):
    for _ in range(3):
        world.upload(csv(OUTPUT, []))
    lister = world.party("ECO").submissions.ListSubmissions
    first = lister(pb.ListSubmissionsRequest(page_size=2))
    second = lister(pb.ListSubmissionsRequest(page_size=1, page_token=first.next_page_token))
    assert [submission.revision for submission in (*first.submissions, *second.submissions)] == [1, 2, 3]
    with refused("BAD_FIELD", "page_token"):
        lister(pb.ListSubmissionsRequest(page_token=first.next_page_token, revisions=[1]))
    for revisions, found in (([*range(10**6, 10**6 + 70_000), 2], [2]), ([2**40, -1], [])):
        assert [each.revision for each in lister(pb.ListSubmissionsRequest(revisions=revisions)).submissions] == found
