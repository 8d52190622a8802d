import grimp

USERS = ("asmon_cli", "asmon_ingest", "asmon_compliance", "asmon_settlement", "asmon_notices", "asmon_console")


def test_the_kit_holds_no_module_that_one_service_alone_needs():
    graph = grimp.build_graph("asmon_kit", *USERS, cache_dir=None)
    users = {
        module: {user.partition(".")[0] for user in graph.find_downstream_modules(module)} - {"asmon_kit"}
        for module in graph.find_descendants("asmon_kit")
        if not graph.find_children(module) and "party" not in module
    }
    assert users["asmon_kit.serving.server"] >= set(USERS[1:5])
    assert [module for module, own in users.items() if len(own) == 1] == []
