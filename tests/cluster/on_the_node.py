"""A period begins under the last release, and ends under this checkout. `test_cluster.py` runs it."""

import json
import os
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import psutil
import psycopg

from asmon.ingest.v1 import ingest_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._local_stack.stack import roles_of
from asmon_cli._transfers import documents
from asmon_kit.party.client import SERVICES, Client, wait_for
from tests.cluster import overlay
from tests.cluster.node import ADDRESS, PODS, Node
from tests.support.certificates import Signed
from tests.support.collector import collecting
from tests.support.commands import ASMON, ROOT, shell
from tests.support.issuer import CLIENT_SECRET, running_issuer
from tests.support.mail import PASSWORD, MailServer, register
from tests.support.month import Month
from tests.support.own_postgres import own_postgres
from tests.support.world import World

IN_ORDER_OF_UPGRADE = ("ingest", "notices", "settlement", "compliance", "console")
ALIASES = {f"{name}.asmon.example.com": name for name in SERVICES} | {"asmon.example.com": "console-pods"}
HOSTS = ("login.example.com", "mail.example.com", "collector.observability.svc.cluster.local")
PRIVATE_AUTHORITY = "/etc/asmon/issuer/ca.crt"


class Cluster:
    """It serves a Month as a World does. Its clock is the real one, so the period is a past one."""

    upload = World.upload

    def __init__(self, node):
        self.node, self.folder = node, SimpleNamespace(path=node.folder)
        self.authority = Signed("CN=asmon", Signed("CN=root", is_authority=True), True)
        self.ca_file = node.folder / "ca.crt"
        self.ca_file.write_bytes(self.authority.root.pem)
        self.party, self._issued = cache(self._client), set()

    def move_to(self, when):
        pass

    def _client(self, party):
        subject = ",".join([f"CN={party}", *(f"OU={role}" for role in roles_of(party))])
        folder = Signed(subject, self.authority, names=()).write(self.folder.path / party)
        return Client({name: f"{name}.asmon.example.com:50051" for name in SERVICES}, folder)

    def apply_all_but_deployments(self, objects):
        certificates = [
            each for each in objects if each["kind"] == "Certificate" and each["spec"]["secretName"] not in self._issued
        ]
        self._issued |= {each["spec"]["secretName"] for each in certificates}
        self.node.apply(each for each in objects if each["kind"] not in ("Deployment", "Certificate", "Issuer"))
        self.node.apply(overlay.issued(each, self.authority) for each in certificates)

    def roll_out(self, objects, *names):
        self.node.apply(each for each in objects if each["kind"] == "Deployment" and each["metadata"]["name"] in names)
        for name in names:
            self.node.kubectl("rollout", "status", f"deployment/{name}", "--timeout=9m")
            wait_for(f"two pods of {name}", lambda name=name: list(map(is_ready, self.pods(name))) == [True] * 2, 300)

    def pods(self, name=""):
        chosen = f"--selector=app.kubernetes.io/name{f'={name}' * bool(name)}"
        return json.loads(self.node.kubectl("get", "pods", chosen, "--output=json"))["items"]

    def restarts(self):
        return sum(each["restartCount"] for pod in self.pods() for each in pod["status"]["containerStatuses"])


def is_ready(pod):
    return all(each["ready"] for each in pod["status"].get("containerStatuses", [{"ready": False}]))


def say(stage):
    print(f"{time.time() - psutil.Process().create_time():5.0f} s  {stage}", flush=True)


@contextmanager
def parties_calling(month):
    """The parties' own systems go on reading from all four services, with a client's usual patience."""
    ended = threading.Event()

    def call_on():
        rounds, longest_s = 0, 0
        while not ended.wait(0.5):
            started = time.monotonic()
            month.so.submissions.ListSubmissions(ingest_pb2.ListSubmissionsRequest())
            assert len(month.verdicts()) == 16 and month.documents("BREACH_FLAG")
            month.mo.settlement.ListStatements(settlement_pb2.ListStatementsRequest(billing_period=month.name))
            rounds, longest_s = rounds + 1, max(longest_s, time.monotonic() - started)
        return rounds, longest_s

    with ThreadPoolExecutor(1) as beside:
        calling = beside.submit(call_on)
        try:
            yield
        finally:
            ended.set()
        say("{} rounds of calls, none failed, and the longest took {:.1f} s".format(*calling.result()))


def kill_one_process_of(service):
    own = (
        each for each in psutil.process_iter(["cmdline"]) if each.info["cmdline"][-2:] == [f"asmon_{service}", "serve"]
    )
    next(own).send_signal(signal.SIGKILL)


def start_what_surrounds_it(cluster, prepared, cleanup):
    node, folder = cluster.node, cluster.folder.path
    postgres = cleanup.enter_context(own_postgres(("127.0.0.1", ADDRESS), [PODS]))
    with psycopg.connect(postgres.url("postgres"), autocommit=True) as admin:
        for service in SERVICES:
            admin.execute(f"CREATE DATABASE {service}")
    tls_dir = Signed("CN=outside", cluster.authority, names=HOSTS[:2]).write(folder / "outside")
    shutil.copytree(
        prepared / "issuer", issuer_folder := shutil.copytree(tls_dir, folder / "issuer"), dirs_exist_ok=True
    )
    cluster.issuer = cleanup.enter_context(
        running_issuer(issuer_folder, f"https://{HOSTS[0]}", overlay.CONSOLE_URL, True)
    )
    cluster.mail = cleanup.enter_context(MailServer(folder, host=HOSTS[1], tls_dir=tls_dir))
    cluster.collector, mail = cleanup.enter_context(collecting(ADDRESS, 4317)), cluster.mail.settings
    urls = {service: postgres.url(service).replace("127.0.0.1", ADDRESS) for service in SERVICES}
    node.apply([{"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "asmon"}}])
    node.apply(
        [
            *(overlay.secret(f"{service}-database", url=url) for service, url in urls.items()),
            overlay.secret("console", **{"client-secret": CLIENT_SECRET, "cookie-secret": "c" * 32}),
            overlay.secret("mail", url=mail["SMTP_URL"], password=PASSWORD, **{"from": mail["MAIL_FROM"]}),
            overlay.config_map("issuer-authority", **{"ca.crt": cluster.ca_file.read_text()}),
            overlay.CONSOLES_PODS,
        ]
    )


def issue_the_statement_on_its_page(cluster, month):
    cluster.issuer.enrol("clerk", name="Test Clerk", asmon_party="MO", asmon_role="MO")
    browser = cluster.issuer.browser()
    browser.home = cluster.issuer.log_in(browser, f"{overlay.CONSOLE_URL}/sign-in", "clerk").url
    assert browser.home == f"{overlay.CONSOLE_URL}/as/MO/"
    month.await_turn("PRELIMINARY")
    assert browser.fill(f"periods/{month.name}/statements/preview", "/statements").ok


def has_a_trace_from_page_to_document(collector):
    spans = list(collector.spans)
    pages = {span.trace_id for service, span in spans if service == "console" and span.name.startswith("POST")}
    within = {(service, span.name.rpartition("/")[2]) for service, span in spans if span.trace_id in pages}
    return {("settlement", "IssueStatement"), ("settlement", "job serve_documents")} <= within and any(
        service == "notices" and name.startswith("IssueDocument") for service, name in within
    )


def test_a_period_goes_through_an_upgrade_and_a_killed_pod(tmp_path):
    prepared = Path(os.environ["ASMON_TEST_PREPARED"])
    with Node(tmp_path, ALIASES, HOSTS) as node, ExitStack() as cleanup:
        cleanup.callback(lambda: (tmp_path / "pods.txt").write_text(node.kubectl("describe", "pods")))
        say("The node is ready")
        node.load_images(sorted((prepared / "images").iterdir()))
        start_what_surrounds_it(cluster := Cluster(node), prepared, cleanup)
        # The images of ingest and notices 1.1.0 lack a library that tracing needs, and do not start with it on.
        cluster.apply_all_but_deployments(
            released := overlay.rendered(prepared / "release", None, ASMON_OTLP_ENDPOINT="")
        )
        cluster.roll_out(released, *IN_ORDER_OF_UPGRADE)
        say("The last release runs")

        month = Month(cluster, "2025-06").load()
        month.assess()
        month.furnish()
        month.documents("BREACH_FLAG", count=2)

        private = {"ASMON_OIDC_CA_FILE": PRIVATE_AUTHORITY, "ASMON_SMTP_CA_FILE": PRIVATE_AUTHORITY}
        cluster.apply_all_but_deployments(current := overlay.rendered(ROOT, overlay.NEW_TAG, **private))
        with parties_calling(month):
            for name in IN_ORDER_OF_UPGRADE:
                cluster.roll_out(current, name)
                say(f"{name} is upgraded")
        assert cluster.restarts() == 0

        register(cluster, "BETA")
        month.assess()
        month.feedback()
        month.consolidate()
        issue_the_statement_on_its_page(cluster, month)
        notices = month.documents("NOTICE_OF_BREACH", count=2)
        wait_for("the trace", lambda: has_a_trace_from_page_to_document(cluster.collector), 60)
        notice = next(each for each in notices if each.provider == "BETA")
        told = wait_for(
            "the mail", lambda: [each for each in cluster.mail.caught if notice.document_id in each.text], 180
        )
        assert told[0].recipients == ["desk@beta.example"]
        pdf, _ = documents.download(month.eco, notice, tmp_path / "notices")
        assert "holds" in shell(ASMON, "verify", pdf, "--authority", cluster.ca_file).stdout
        say("The notices are signed, mailed and traced")

        with parties_calling(month):
            for provider in ("ALPHA", "BETA"):
                month.accept(provider)
                month.report(provider)
            kill_one_process_of("compliance")
            node.kubectl("delete", "pod", cluster.pods("notices")[0]["metadata"]["name"], "--force", "--grace-period=0")
            wait_for("the reports", lambda: not month.cycle().handing_over, 180)
            # ALPHA's two intervals cost PHP 1,000 each, and BETA's four PHP 500.
            assert month.issue("FINAL").amounts.withheld_php == "4000.00"
        cluster.roll_out(current, "compliance", "notices")
        assert cluster.restarts() == 1
        numbers = [each.document_id for each in month.documents()]
        assert len(numbers) == len(set(numbers))
        stack = {f"ASMON_{name.upper()}_ADDRESS": f"{name}.asmon.example.com:50051" for name in SERVICES}
        cluster.party("OPS")
        shell(ASMON, "history", "check", "--tls-dir", tmp_path / "OPS", env=stack)
        say("The final statement is issued")
