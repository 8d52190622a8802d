import json
import re
from collections import defaultdict

import promql_parser
import pytest
import yaml

from asmon_kit.party.client import SERVICES, wait_for
from tests.support.browsing import ConsoleWorld, Visitor
from tests.support.collector import collecting
from tests.support.commands import ASMON, ROOT, shell, write_folder
from tests.support.mail import MailServer
from tests.support.month import Month, month_files
from tests.support.world import World

ALERTS = yaml.safe_load((ROOT / "deploy/alerts.yaml").read_text())["groups"][0]["rules"]


def metrics_in(expression):
    """As Prometheus names them, without the endings of a histogram's series."""
    return {re.sub("_(count|bucket)$", "", name) for name in re.findall(r"asmon_\w+", expression)}


@pytest.fixture
def receiver():
    with collecting() as receiver:
        yield receiver


def test_one_trace_crosses_all_four_services_their_queues_and_their_sql(receiver, tmp_path):
    settings = {"OTLP_ENDPOINT": receiver.endpoint, "METRICS_INTERVAL_S": "1"} | MailServer(tmp_path / "mail").settings
    with World(tmp_path, settings) as world:
        month = Month(world).on(0, 13)
        env = {"ASMON_OTLP_ENDPOINT": receiver.endpoint, "ASMON_DATA": str(tmp_path)}
        shell(ASMON, "data", "submit", write_folder(tmp_path / "in", month_files(month.day)), env=env)
        assert wait_for("late data", lambda: receiver.gauge("asmon.data.overdue").get("DAASS") == 1, 20)
        shell(ASMON, "cycle", "assess", month.on(1, 21).name, env=env)
        shell(ASMON, "assessment", "draft", "run-1", "--out", tmp_path / "drafts", env=env)
        assert wait_for("an overdue step", lambda: receiver.gauge("asmon.steps.overdue").get("ECO") == 1, 20)
    assert {name for rule in ALERTS for name in metrics_in(rule["expr"])} == {
        name.replace(".", "_") + "_seconds" * (metric.unit == "s")
        for name, metric in receiver.metrics.items()
        if name.startswith("asmon.")
    }
    assert receiver.gauge("asmon.queue.oldest_age_s").keys() >= {"delivery"}

    roots = {
        span.name: span.trace_id for service, span in receiver.spans if service == "cli" and not span.parent_span_id
    }
    traces = defaultdict(list)
    for service, span in receiver.spans:
        traces[span.trace_id].append((service, span))
    drafting = traces[roots["asmon assessment"]]
    assert {
        service for service, span in drafting if any(item.key.startswith("db.") for item in span.attributes)
    } == set(SERVICES)
    parents = {span.span_id: span.parent_span_id for _, span in drafting}
    assert set(parents.values()) - parents.keys() == {b""}
    assert ("settlement", "job serve_documents") in {(service, span.name) for service, span in drafting}

    (batch,) = (span for _, span in traces[roots["asmon cycle"]] if span.name == "job assess_batch")
    assert [link.trace_id for link in batch.links] == [roots["asmon data"]] * 6

    for service in SERVICES:
        entries = [json.loads(line) for line in (tmp_path / f"{service}.log").read_text().splitlines()]
        assert roots["asmon assessment"].hex() in {entry.get("trace_id") for entry in entries}


def test_a_trace_starts_at_the_page_request_and_names_no_address(receiver, tmp_path):
    with ConsoleWorld(tmp_path, {"OTLP_ENDPOINT": receiver.endpoint}) as world:
        link = world.link("ECO")
        Visitor(link).page(headers={"traceparent": f"00-{'ab' * 16}-{'cd' * 8}-01"})
    pages = [span for service, span in receiver.spans if service == "console" and not span.parent_span_id]
    home = [span for span in pages if span.name == "GET /as/<name:party>/"][-1]
    assert home.trace_id.hex() != "ab" * 16
    assert {service for service, span in receiver.spans if span.trace_id == home.trace_id} == {"console", *SERVICES}
    assert link.rpartition("/")[2] not in str(receiver.spans)


def test_opentelemetrys_own_variables_name_the_endpoint_and_the_service(receiver, tmp_path):
    folder = write_folder(tmp_path / "in", month_files("2024-09-10"))
    shell(ASMON, "check", folder, env={"OTEL_EXPORTER_OTLP_ENDPOINT": receiver.endpoint, "OTEL_SERVICE_NAME": "ours"})
    assert {service for service, _ in receiver.spans} == {"ours"}
    assert "asmon.rpc.duration" in receiver.metrics


def test_each_alert_is_valid_and_has_its_entry_in_the_runbook():
    for rule in ALERTS:
        promql_parser.parse(rule["expr"])
    headings = re.findall(r"^### (\w+)", (ROOT / "docs/runbook.md").read_text(), re.M)
    assert headings == [rule["alert"] for rule in ALERTS]
