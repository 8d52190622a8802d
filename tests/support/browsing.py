"""A stack with its console, and two ways to use it: plain HTTP, and Chromium."""

import shutil
from contextlib import contextmanager
from html.parser import HTMLParser
from urllib.parse import urljoin

import requests

from asmon_cli._local_stack.local_console import StackWithConsole, sign_in_link
from tests.support.world import World

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


class Markup(HTMLParser):
    """A page's links, and the hidden fields of each form by its action."""

    def __init__(self, text):
        super().__init__()
        self.links, self.forms, self.tags = [], {}, set()
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        own = dict(attributes)
        self.tags.add(tag)
        if tag == "a":
            self.links.append(own["href"])
        elif tag == "form":
            self._fields = self.forms.setdefault(own.get("action", ""), {})
        elif tag == "input" and own.get("type") == "hidden":
            self._fields[own["name"]] = own["value"]


class Visitor(requests.Session):
    """One party's browser, without scripts."""

    def __init__(self, link=None):
        super().__init__()
        self.trust_env = False
        self.home = self.get(link).url if link else None

    def page(self, address="", status=200, **options):
        answer = self.get(urljoin(self.home, address), **options)
        assert answer.status_code == status, answer.text[-1500:]
        return answer

    def form(self, address, action_ends):
        """The action and the hidden fields of one of a page's forms."""
        forms = Markup(self.page(address).text).forms
        ((action, fields),) = ((action, own) for action, own in forms.items() if action.endswith(action_ends))
        return urljoin(self.home, action), fields

    def fill(self, address, action_ends, files=None, **typed):
        action, fields = self.form(address, action_ends)
        return self.post(action, fields | typed, files=files)

    def crawl(self, wanted=lambda address: True):
        """Every answer that links lead to, by address."""
        answers, waiting = {}, [self.home]
        while waiting:
            if (address := waiting.pop()) not in answers and wanted(address):
                answer = answers[address] = self.get(address)
                if answer.headers["Content-Type"].startswith("text/html"):
                    waiting += [urljoin(answer.url, link).partition("#")[0] for link in Markup(answer.text).links]
        return answers


class ConsoleWorld(StackWithConsole, World):
    def link(self, party, person="Tester"):
        return sign_in_link(self.folder, party, person)

    def visitor(self, party, person="Tester"):
        return Visitor(self.link(party, person))


@contextmanager
def browser(**options):
    """One profile, which fails the test on a script's error or on anything that the page's policy blocks."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET).new_context(
            **options
        )
        context.set_default_timeout(30_000)
        trouble = []
        context.on("weberror", lambda error: trouble.append(error.error))
        context.on("console", lambda said: "Failed to load resource" in said.text or trouble.append(said.text))
        yield context
        assert trouble == []
