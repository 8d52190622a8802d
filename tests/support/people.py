"""A person's calls, made as the console makes them: over its certificate, with the person's token."""

from functools import partial

from asmon.compliance.v1 import cycle_pb2, overview_pb2
from asmon_cli._local_stack.local_console import CONSOLE, local_token
from asmon_kit.calling.client import TOKEN
from asmon_kit.messages.wire import Names

ACTION = Names(cycle_pb2.Action)


class _Bearing:
    def __init__(self, stub, token):
        self._stub, self._token = stub, token

    def _call(self, method, request):
        outside = TOKEN.set(self._token)
        try:
            return getattr(self._stub, method)(request)
        finally:
            TOKEN.reset(outside)

    def __getattr__(self, method):
        return partial(self._call, method)


class Person:
    """It has a client's stubs. The world must be a ConsoleWorld."""

    def __init__(self, world, party, name):
        self.name, self._client, self._token = name, world.party(CONSOLE), local_token(world.folder, party, name)

    def keeper_of(self, proposal_id):
        return _Bearing(self._client.keeper_of(proposal_id), self._token)

    def __getattr__(self, stub):
        return _Bearing(getattr(self._client, stub), self._token)


def named(actions):
    return set(map(ACTION.label, actions))


def offered(client, **where):
    return named(client.overview.ListActions(overview_pb2.ListActionsRequest(**where)).actions)
