"""The manifests are rendered, validated and started here. `make test-cluster` runs them on a node."""

import os
import re
import subprocess
from contextlib import ExitStack, suppress
from functools import cache
from importlib import import_module

import kubernetes_validate
import pytest
import yaml

from asmon_cli._local_stack.stack import StackFolder, free_ports
from asmon_kit.party.client import SERVICES, wait_for
from asmon_kit.security.access import ACCESS
from tests.support.browsing import Visitor
from tests.support.commands import ASMON, BIN, ROOT, shell, write_folder
from tests.support.deployed import mebibytes
from tests.support.month import month_files
from tests.support.world import new_databases

OVERLAYS = ["development", "production"]
NAME = "app.kubernetes.io/name"


@cache
def rendered(overlay):
    return list(yaml.safe_load_all(shell(BIN / "kubectl", "kustomize", ROOT / "deploy/k8s/overlays" / overlay).stdout))


def of_kind(overlay, kind):
    return {item["metadata"]["name"]: item for item in rendered(overlay) if item["kind"] == kind}


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_each_overlay_is_valid_and_locked_down(overlay):
    for item in rendered(overlay):
        if not item["apiVersion"].startswith("cert-manager.io/"):
            kubernetes_validate.validate(item, "1.32", strict=True)
    assert not of_kind(overlay, "Secret")
    for workload in (of_kind(overlay, "Deployment") | of_kind(overlay, "StatefulSet")).values():
        pod = workload["spec"]["template"]["spec"]
        assert pod["securityContext"]["runAsNonRoot"]
        for container in pod["containers"] + pod.get("initContainers", []):
            assert container["securityContext"]["readOnlyRootFilesystem"]
            assert container["resources"]["limits"].keys() == {"cpu", "memory"}
    assert of_kind(overlay, "PodDisruptionBudget").keys() == {*SERVICES, "console"}
    assert of_kind(overlay, "HorizontalPodAutoscaler").keys() == {"compliance"}
    for service in SERVICES:
        certificate = of_kind(overlay, "Certificate")[service]["spec"]
        assert certificate["issuerRef"]["name"] in of_kind(overlay, "Issuer")
        assert {service, "localhost"} <= set(certificate["dnsNames"])
        assert certificate["secretName"] in str(
            of_kind(overlay, "Deployment")[service]["spec"]["template"]["spec"]["volumes"]
        )


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_network_policies_deny_first_and_match_the_call_graph(overlay):
    policies = [policy["spec"] for policy in of_kind(overlay, "NetworkPolicy").values()]
    assert {"podSelector": {}, "policyTypes": ["Ingress", "Egress"]} in policies
    labels = {
        service: of_kind(overlay, "Deployment")[service]["spec"]["template"]["metadata"]["labels"]
        for service in (*SERVICES, "console")
    }

    def selects(selector, service):
        if selector is None:
            return False
        is_among = all(labels[service][each["key"]] in each["values"] for each in selector.get("matchExpressions", []))
        return is_among and selector.get("matchLabels", {}).items() <= labels[service].items()

    def allows(direction, side, own, other):
        rules = [
            rule for policy in policies if selects(policy["podSelector"], own) for rule in policy.get(direction, [])
        ]
        return any(
            selects(peer.get("podSelector"), other) and {"port": 50051} in rule["ports"]
            for rule in rules
            for peer in rule[side]
        )

    def calls(caller, callee):
        source = "".join(path.read_text() for path in (ROOT / "services" / caller).rglob("*.py"))
        return f"settings.{callee}_address" in source

    pairs = [(caller, callee) for caller in SERVICES for callee in SERVICES]
    graph = {pair for pair in pairs if calls(*pair)}
    assert (
        graph
        == {(a, b) for a, b in pairs if allows("egress", "to", a, b)}
        == {(a, b) for a, b in pairs if allows("ingress", "from", b, a)}
    )
    assert graph == {
        (a, b)
        for a, b in pairs
        if any(path.startswith(f"/asmon.{b}.") and a.upper() in roles for path, roles in ACCESS.items())
    }
    assert len(graph) == 5
    for service in SERVICES:
        assert allows("egress", "to", "console", service) and allows("ingress", "from", service, "console")
        assert not allows("egress", "to", service, "console")


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_no_apply_touches_the_blocked_parties_and_all_scratch_space_is_requested(overlay):
    assert not [name for name in of_kind(overlay, "ConfigMap") if name.startswith("blocked")]
    for service in SERVICES:
        pod = of_kind(overlay, "Deployment")[service]["spec"]["template"]["spec"]
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        assert volumes["blocked"]["configMap"] == {"name": "blocked", "optional": True}
        requested = pod["containers"][0]["resources"]["requests"]["ephemeral-storage"]
        assert mebibytes(requested) >= mebibytes(volumes["tmp"]["emptyDir"]["sizeLimit"])


def test_all_replicas_at_their_most_fit_postgresqls_default_connections():
    scaled = of_kind("production", "HorizontalPodAutoscaler")["compliance"]["spec"]["maxReplicas"]
    connections = 0
    for service in SERVICES:
        spec = of_kind("production", "Deployment")[service]["spec"]
        pods = spec.get("replicas", scaled) + spec["strategy"]["rollingUpdate"]["maxSurge"]
        settings = getattr(import_module(f"asmon_{service}.settings"), f"{service.title()}Settings")
        connections += pods * settings().database_connections
    assert connections == 90


def test_each_service_starts_with_the_command_and_settings_of_its_manifest(tmp_path):
    """Only what a cluster provides is stood in for: mounts, the database secret, names and ports."""
    overlay, folder = "production", StackFolder(tmp_path)
    addresses = {service: f"127.0.0.1:{port}" for service, port in zip(SERVICES, free_ports(4), strict=True)}
    maps = {name: item["data"] for name, item in of_kind(overlay, "ConfigMap").items()}

    def environment(service, pod, container):
        env = {
            key: value
            for source in container.get("envFrom", [])
            for key, value in maps[source["configMapRef"]["name"]].items()
        }
        for item in container["env"]:
            if "value" in item:
                env[item["name"]] = item["value"]
            elif not item["valueFrom"]["secretKeyRef"].get("optional"):
                assert item["valueFrom"]["secretKeyRef"] == {"name": f"{service}-database", "key": "url"}
                env[item["name"]] = urls[service]
        for mount in container.get("volumeMounts", []):
            (volume,) = (volume for volume in pod["volumes"] if volume["name"] == mount["name"])
            (place := tmp_path / f"{service}-{mount['name']}").mkdir(exist_ok=True)
            if volume["name"] == "signing":
                spec = of_kind(overlay, "Certificate")[volume["secret"]["secretName"]]["spec"]
                assert spec["usages"] == ["digital signature", "content commitment"]
                place = folder.authority.issue_for_signing()
            elif "secret" in volume:
                spec = of_kind(overlay, "Certificate")[service]["spec"]
                place = folder.authority.issue(spec["commonName"], spec["subject"]["organizationalUnits"], serves=True)
            for name, text in maps.get(volume["configMap"]["name"], {}).items() if "configMap" in volume else ():
                (place / name).write_text(text)
            env = {
                key: str(place) + value.removeprefix(mount["mountPath"])
                if value.startswith("/etc") and value.startswith(mount["mountPath"])
                else value
                for key, value in env.items()
            }
        env.pop("ASMON_OTLP_ENDPOINT", None)
        local = {
            key: addresses.get(match[1], addresses[service])
            for key, value in env.items()
            if (match := re.fullmatch(r"(.*):50051", value))
        }
        return env | local | {"PATH": f"{BIN}:{os.environ['PATH']}"}

    with new_databases(SERVICES) as urls, ExitStack() as cleanup:
        started = []
        for service in SERVICES:
            pod = of_kind(overlay, "Deployment")[service]["spec"]["template"]["spec"]
            (migration,), (container,) = pod["initContainers"], pod["containers"]
            shell(*migration["command"], env=environment(service, pod, migration))
            env = environment(service, pod, container)
            process = subprocess.Popen(container["command"], env=env, cwd=tmp_path)
            cleanup.callback(process.kill)
            started.append((process, container, env))
        for _, container, env in started:
            startup = container["startupProbe"]["exec"]["command"]
            wait_for(
                "the startup probe",
                lambda startup=startup, env=env: not subprocess.run(startup, env=env, capture_output=True).returncode,
                90,
            )
            for probe in ("livenessProbe", "readinessProbe"):
                shell(*container[probe]["exec"]["command"], env=env)
        env = {f"ASMON_{service.upper()}_ADDRESS": address for service, address in addresses.items()} | {
            "ASMON_TLS_DIR": str(folder.certificate("OPERATORS"))
        }
        shell(ASMON, "data", "submit", write_folder(tmp_path / "in", month_files("2024-09-10")), env=env)
        run_id = re.search(r"run-[0-9]+", shell(ASMON, "assessment", "start", env=env).stdout)[0]
        assert (
            "DRAFT-NOB-2024-09-0002.pdf"
            in shell(ASMON, "assessment", "draft", run_id, "--out", tmp_path / "drafts", env=env).stdout
        )
        draft = tmp_path / "drafts" / "DRAFT-NOB-2024-09-0002.pdf"
        assert "holds" in shell(ASMON, "verify", draft, "--authority", folder.authority.certificate_file).stdout
        for process, *_ in started:
            process.terminate()
        assert [process.wait(30) for process, *_ in started] == [0] * 4


def test_the_console_serves_https_with_the_command_and_settings_of_its_manifest(tmp_path):
    (container,) = of_kind("production", "Deployment")["console"]["spec"]["template"]["spec"]["containers"]
    (settings,) = (item["data"] for name, item in of_kind("production", "ConfigMap").items() if "settings" in name)
    assert not {"ASMON_LOCAL_SIGNER_FILE", "ASMON_LINKS_DIR"} & settings.keys()
    authority, (port,) = StackFolder(tmp_path).authority, free_ports(1)
    spec = of_kind("production", "Certificate")["console"]["spec"]
    env = settings | {item["name"]: item.get("value", "s" * 32) for item in container["env"]}
    env |= {
        "ASMON_TLS_DIR": str(authority.issue(spec["commonName"], spec["subject"]["organizationalUnits"])),
        "ASMON_WEB_TLS_DIR": str(web := authority.issue("web", [], serves=True)),
        "ASMON_LISTEN_ADDRESS": f"127.0.0.1:{port}",
        "ASMON_OTLP_ENDPOINT": "",
        "PATH": f"{BIN}:{os.environ['PATH']}",
    }
    browser, address = Visitor(), f"https://localhost:{port}"
    browser.verify = str(web / "ca.crt")

    def is_ready():
        with suppress(OSError):
            return browser.get(address + container["readinessProbe"]["httpGet"]["path"]).ok

    with subprocess.Popen(container["command"], env=env, cwd=tmp_path) as process:
        try:
            wait_for("the console", is_ready, 60)
            page = browser.get(address, headers={"Host": "asmon.example.com"})
            assert "Sign in with your organisation" in page.text and "Strict-Transport-Security" in page.headers
            assert browser.get(address).status_code == 421
        finally:
            process.terminate()
    assert process.returncode == 0
