"""How soon the console's pages arrive with a whole market's month stored. docs/performance.md explains it."""

import random
import re
import shutil
import tempfile
import time
from collections import defaultdict
from html import unescape
from pathlib import Path
from typing import Annotated
from urllib.parse import urljoin, urlsplit

import numpy as np
import requests
import typer

from asmon.compliance.v1 import cycle_pb2
from asmon.ingest.v1 import ingest_pb2
from asmon_cli._local_stack.local_console import StackWithConsole, sign_in_link
from asmon_cli._output import terminal
from asmon_cli._runs import runs
from asmon_kit.market.clock import set_clock
from asmon_kit.market.time import ONE_DAY
from asmon_kit.party.client import SERVICES, Failure, new_id
from benchmarks import measures
from benchmarks.market import PERIOD, make_market, write_day
from benchmarks.stack import KeepsIngest

_TARGET_MS = 300
_NOT_A_PAGE = re.compile(r"csv=|/(pdf|annex|bundle|workbook)(\?|$)|^/$")


def _kind_of(address: str) -> str:
    """Its path without names and numbers."""
    words = re.findall(r"/([a-z]+)(?=/|$)", urlsplit(address).path)[1:]
    named = [
        word
        for word in words
        if word not in ("periods", "regulating", "contingency", "dispatchable", "luzon", "visayas", "mindanao")
    ]
    is_one = not re.search(r"/[a-z]+/?$", urlsplit(address).path) and named
    return " ".join(named) + " (one)" * bool(is_one) or ("period" if words else "home")


def _wander(link: str, clicks: int, chance: random.Random, taken_ms: dict[str, list[float]]) -> None:
    """Each kind of page that has been linked to so far is as likely as another, and then any link of that kind."""
    with requests.Session() as browser:
        browser.trust_env = False
        address = browser.get(link, allow_redirects=False).headers["Location"]
        by_kind: dict[str, set[str]] = defaultdict(set)
        for _ in range(clicks):
            started = time.perf_counter()
            page = browser.get(urljoin(link, address))
            taken_ms[_kind_of(address)].append((time.perf_counter() - started) * 1000)
            if (last_ms := taken_ms[_kind_of(address)][-1]) > _TARGET_MS:
                terminal.tell(f"{address} took {last_ms:.0f} ms.")
            if page.status_code >= 500:
                raise Failure(f"{address} failed.")
            for found in map(unescape, re.findall(r'<a [^>]*href="(/[^"]*)"', page.text)):
                if not _NOT_A_PAGE.search(found):
                    by_kind[_kind_of(found)].add(found)
            address = chance.choice(sorted(by_kind[chance.choice(sorted(by_kind))]))


def main(
    days: Annotated[int, typer.Option(min=1, max=len(PERIOD.days))] = len(PERIOD.days),
    resources: Annotated[int, typer.Option(min=10)] = 200,
    clicks: Annotated[int, typer.Option(min=1, help="Of each party, at each of two stages.")] = 100,
    stored: Annotated[Path | None, typer.Option(help="A folder that keeps ingest's database for the next run.")] = None,
    seed: int = 1,
    out: Path = Path("bench-out"),
) -> None:
    market, chance, taken_ms = make_market(resources, seed), random.Random(seed), defaultdict[str, list[float]](list)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        # The day after the period, when the deadlines still list its last week's data.
        set_clock(clock := Path(scratch, "clock").resolve(), f"{PERIOD.last_day + ONE_DAY}T09:00")
        settings = {"FLAG_AUTOMATICALLY": "false", "CLOCK_FILE": str(clock)}
        stack = _Stack(Path(scratch, "stack"), settings)
        stack.stored = (stored or Path(scratch)).resolve()
        with stack:
            client = stack.client()
            is_stored = client.data.GetExtent(ingest_pb2.GetExtentRequest()).revision
            for day in () if is_stored else PERIOD.days[:days]:
                shutil.rmtree(folder := Path(scratch, "files"), ignore_errors=True)
                measures.submit(client, write_day(market, day, folder, False, "iso")[0])
            asked = cycle_pb2.AssessPeriodRequest(request_id=new_id(), billing_period=str(PERIOD))
            runs.await_run(client, client.cycle.AssessPeriod(asked).run)
            providers = chance.sample(sorted({plant.provider for plant in market.plants}), 2)
            for is_stated in (False, True):
                if is_stated:
                    measures.issue_statement(client, str(PERIOD))
                measures.await_jobs(client)
                stack.start_all_again()
                for party in ("ECO", "SO", "MO", *providers):
                    _wander(sign_in_link(stack.folder, party), clicks, chance, taken_ms)
            peaks = {f"{name}_peak_gb": measures.peak_gb(process.pid) for name, process in stack.processes.items()}
    terminal.table(
        ["page", "count", "median ms", "slowest ms", f"count over {_TARGET_MS} ms"],
        (
            (kind, len(own), round(np.median(own)), round(max(own)), sum(ms > _TARGET_MS for ms in own))
            for kind, own in sorted(taken_ms.items())
        ),
    )
    every = np.concatenate(list(taken_ms.values()))
    figures = {"pages": len(every), "within_target_pct": 100 * float(np.mean(every <= _TARGET_MS))}
    figures["slowest_ms"] = float(every.max())
    figures |= {f"p{share}_ms": float(np.percentile(every, share)) for share in (50, 95, 99)}
    measures.report(figures | peaks, out / "console.json")


class _Stack(KeepsIngest, StackWithConsole):
    def start_all_again(self) -> None:
        """Each service is then a replica that has just started."""
        for service in (*SERVICES, "console"):
            self.start_again(service)


if __name__ == "__main__":
    typer.run(main)
