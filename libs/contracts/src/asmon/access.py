"""Who may call each RPC, as the contracts' `access` options say."""

import importlib
import pkgutil
from collections.abc import Iterator

from google.protobuf.descriptor import FileDescriptor, MethodDescriptor

import asmon
from asmon.common.v1 import common_pb2


def contract_files() -> Iterator[FileDescriptor]:
    for module in pkgutil.walk_packages(asmon.__path__, "asmon."):
        if module.name.endswith("_pb2"):
            yield importlib.import_module(module.name).DESCRIPTOR


def roles_of(method: MethodDescriptor) -> frozenset[str]:
    """Without the prefix. An RPC that has no such option has none, and so is open to nobody."""
    roles = method.GetOptions().Extensions[common_pb2.access].roles
    return frozenset(common_pb2.Role.Name(role).removeprefix("ROLE_") for role in roles if role)


def access_table() -> dict[str, frozenset[str]]:
    """The roles for each RPC, by its path on the wire."""
    return {
        f"/{service.full_name}/{method.name}": roles_of(method)
        for file in contract_files()
        for service in file.services_by_name.values()
        for method in service.methods
    }
