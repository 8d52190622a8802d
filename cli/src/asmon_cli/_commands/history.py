"""asmon history"""

from itertools import combinations

from asmon.common.v1 import history_pb2 as pb
from asmon_cli._commands.base import Call, command, group
from asmon_cli._output import terminal
from asmon_kit.party.client import Failure
from asmon_kit.restores.losses import Keeper, in_words, losses_between, moment

app = group("See whether the four databases belong together, as after a restore or a failover.")


def _way_back(losses: list[pb.HistoryLoss]) -> str:
    behind = " and ".join(sorted({loss.service for loss in losses}))
    if all(loss.HasField("last_kept_time") for loss in losses):
        shared = min((loss.last_kept_time for loss in losses), key=lambda time: time.ToMicroseconds())
        together = f"recover all four to {moment(shared)}"
    else:
        together = "restore all four from one backup"
    return f"Stop the services. Then recover {behind} to the last write that was made there, or else {together}."


@command(app, "check")
def check(call: Call) -> None:
    """Hold each service's history against what the others have seen of it. Exit with 1 on a lost write (OPS)."""
    keepers = [Keeper(name, stub.GetHistory) for name, stub in call.client.histories.items()]
    losses = [loss for pair in combinations(keepers, 2) for loss in losses_between(*pair)[0]]
    if call.json:
        call.list(losses)
    if losses:
        raise Failure("\n".join([*map(in_words, losses), _way_back(losses)]))
    if not call.json:
        terminal.say("The four databases belong together.")
