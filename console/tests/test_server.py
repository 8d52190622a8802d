"""The console over https with no proxy, among browsers that are slow, silent or many."""

import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

from asmon_console._server.exchange import SILENCE_S
from tests.support.browsing import ConsoleWorld, Markup, Visitor
from tests.support.deployed import memory_limit_mib
from tests.support.month import Month

MIB = 1 << 20


class OverHttps(ConsoleWorld):
    def __init__(self, path):
        super().__init__(path, {"PROVIDER_QUOTA_MIB": "460"})
        self.address = urlsplit(self.console_url).netloc
        self.console_url = f"https://{self.address}"

    def settings_of(self, service):
        web = self.folder.authority.issue("web", [], serves=True) if service == "console" else None
        return super().settings_of(service) | ({"LISTEN_ADDRESS": self.address, "WEB_TLS_DIR": str(web)} if web else {})

    def visitor(self, party=None):
        browser = Visitor()
        browser.verify = str(self.folder.authority.certificate_file)
        browser.home = browser.get(self.link(party)).url if party else self.console_url
        return browser

    def connect(self, opening=None):
        """A connection that says nothing, or that shakes hands and then sends only its opening."""
        plain = socket.create_connection(("127.0.0.1", urlsplit(self.console_url).port), timeout=SILENCE_S + 20)
        if opening is None:
            return plain
        context = ssl.create_default_context(cafile=self.folder.authority.certificate_file)
        (secure := context.wrap_socket(plain, server_hostname="localhost")).sendall(opening)
        return secure

    def opening(self, browser, method, address, *fields):
        cookies = "; ".join(f"{each.name}={each.value}" for each in browser.cookies)
        head = [f"{method} {address.removeprefix(self.console_url)} HTTP/1.1", f"Host: {self.address}"]
        return "\r\n".join([*head, f"Cookie: {cookies}", *fields, "", ""]).encode()

    def peak_mib(self):
        status = Path(f"/proc/{self.processes['console'].pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) // 1024


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with OverHttps(tmp_path_factory.mktemp("stack")) as running:
        yield running


@pytest.fixture(scope="module")
def month(world):
    month = Month(world).load()
    month.assess()
    return month


def answer_form(browser, month, resource):
    action, fields = browser.form(f"periods/{month.name}/intervals/{resource}/contingency/{month.day}T01:05", "/answer")
    ms = month.key(resource, "01:05").interval_end_time.ToMilliseconds()
    return action, fields | {"text": "Ours", "pick": f"{resource}|CONTINGENCY|{ms}|{ms}"}


def test_the_body_of_one_who_is_not_signed_in_never_reaches_the_disk(world):
    stranger, console = world.visitor(), psutil.Process(world.processes["console"].pid)
    written = console.io_counters().write_chars
    assert stranger.post(f"{world.console_url}/as/SO/files/", bytes(60 * MIB)).status_code == 401
    assert console.io_counters().write_chars - written < MIB


def test_thirty_large_attachments_at_once_are_all_stored_in_a_third_of_the_memory_up_to_the_quota(world, month):
    beta = world.visitor("BETA")
    action, fields = answer_form(beta, month, "BETA_1")

    def send(number):
        files = {"attachments": (f"{number}.bin", bytes([number]) * (15 * MIB))}
        return beta.post(action, fields | {"request_id": f"large-{number}"}, files=files, allow_redirects=False)

    with ThreadPoolExecutor(30) as senders:
        assert [answer.status_code for answer in senders.map(send, range(30))] == [303] * 30
    assert world.peak_mib() < memory_limit_mib("console") / 3
    too_large = beta.post(action, fields, files={"attachments": ("a.bin", bytes(20 * MIB))})
    assert (too_large.status_code, "16 MiB in all" in too_large.text) == (413, True)
    assert "past the 460 MiB" in send(30).text
    assert beta.post(action, fields, allow_redirects=False).status_code == 303


def test_slow_and_silent_connections_hold_up_nobody_and_are_closed(world, month):
    beta, alpha, stranger = world.visitor("BETA"), world.visitor("ALPHA"), world.visitor()
    action, fields = answer_form(alpha, month, "ALPHA_1")
    page = alpha.post(action, fields, files={"attachments": ("a.bin", bytes(15 * MIB))})
    attachment = next(link for link in Markup(page.text).links if link.endswith("a.bin"))
    assert len(alpha.page(attachment).content) == 15 * MIB
    large = f"Content-Length: {15 * MIB}"
    openings = (
        None,
        b"GET / HTTP/1.1\r\nHo",
        world.opening(stranger, "POST", action, large) + b"a",
        world.opening(alpha, "POST", action, large) + b"a",
        world.opening(alpha, "GET", attachment),
    )
    with ExitStack() as cleanup:
        idle = [cleanup.enter_context(world.connect(opening)) for _ in range(60) for opening in openings]
        for browser, address in ((stranger, "/healthz"), (stranger, "/"), (beta, ""), (world.visitor("ECO"), "")):
            started = time.monotonic()
            browser.page(address)
            assert time.monotonic() - started < SILENCE_S / 3
        assert [connection.recv(1) for connection in idle[:4]] == [b""] * 4
    alpha.page()
    assert world.peak_mib() < memory_limit_mib("console") / 3
    assert "Traceback" not in (world.folder.path / "console.log").read_text()
