"""asmon console"""

import json
import time
from typing import Annotated

import typer

from asmon_cli._commands.base import DEFAULT_DATA, AsCustomer, AsJson, DataFolder, command, group
from asmon_cli._demo.mid_cycle import PARTIES, mid_cycle
from asmon_cli._local_stack.local_console import sign_in_link
from asmon_cli._local_stack.stack import Stack, StackFolder
from asmon_cli._output import terminal
from asmon_kit.party.links import LINK_LIFE_S

app = group("Sign in to a local stack's web console, or try it on a simulated market.")

ConsolePort = Annotated[int, typer.Option(min=0, max=65535, help="The console's port. By default, any that is free.")]


def serve_until_stopped(stack: Stack) -> None:
    try:
        while True:
            stack.require_alive()
            time.sleep(0.5)
    except KeyboardInterrupt:
        terminal.say("Stopping.")


@command(app, "link")
def link(
    party: Annotated[str, typer.Option("--as", envvar="ASMON_AS", help="MO, SO, ECO, DOE or a provider's name.")],
    person: Annotated[str, typer.Option(help="The name that records give. By default, your account's.")] = "",
    data: DataFolder = DEFAULT_DATA,
    in_json: AsJson = False,
    customer: AsCustomer = False,
) -> None:
    """Print an address that signs in once, within 15 minutes."""
    address = sign_in_link(StackFolder(data), party, person, customer)
    terminal.say(json.dumps({"link": address, "life_s": LINK_LIFE_S}) if in_json else address)


@command(app, "demo")
def demo(console_port: ConsolePort = 0) -> None:
    """Serve the demo's market in mid-cycle, with work waiting for each party, until Ctrl-C. Nothing is kept."""
    with mid_cycle(console_port) as stack:
        terminal.say(f"\nEach link signs in once, within {LINK_LIFE_S // 60} minutes. They can be open side by side.\n")
        for party, work in PARTIES.items():
            terminal.say(f"{party}: {work}\n  {sign_in_link(stack.folder, party, 'Demo user')}")
        terminal.say(f"\nFor another: asmon console link --as PARTY --data {stack.folder.path}")
        terminal.say("Ready. Ctrl-C stops it.")
        serve_until_stopped(stack)
