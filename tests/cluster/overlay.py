"""The production overlay as one small node can run it, and what operations and cert-manager would add."""

from base64 import b64encode

import yaml

from tests.support.certificates import Signed
from tests.support.commands import BIN, shell

NEW_TAG = "checkout"
CONSOLE_URL = "https://asmon.example.com:8443"


def image_name(service, tag):
    return f"images.example.com/asmon-{service}:{tag}"


def secret(name, **values):
    data = {
        key: b64encode(value if isinstance(value, bytes) else value.encode()).decode() for key, value in values.items()
    }
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "data": data}


def config_map(name, **data):
    return {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": name}, "data": data}


def issued(certificate, authority):
    spec = certificate["spec"]
    units = (f"OU={unit}" for unit in spec.get("subject", {}).get("organizationalUnits", []))
    subject = ",".join([f"CN={spec.get('commonName') or spec['dnsNames'][0]}", *units])
    return secret(spec["secretName"], **Signed(subject, authority, False, spec.get("dnsNames"), spec["usages"]).files)


def rendered(checkout, tag, **settings):
    """One small node cannot give the processors and the disk that the pods request. Their limits stand."""
    objects = list(
        yaml.safe_load_all(shell(BIN / "kubectl", "kustomize", checkout / "deploy/k8s/overlays/production").stdout)
    )
    for item in objects:
        if item["kind"] == "ConfigMap":
            item["data"] |= {"ASMON_PUBLIC_URL": CONSOLE_URL} | settings
        if item["kind"] == "Deployment":
            pod = item["spec"]["template"]["spec"]
            for container in pod["containers"] + pod.get("initContainers", []):
                container["image"] = image_name(item["metadata"]["name"], tag) if tag else container["image"]
                container["imagePullPolicy"] = "Never"
                container["resources"]["requests"] |= {"cpu": "50m", "ephemeral-storage": "1Mi"}
    return objects


CONSOLES_PODS = {
    "apiVersion": "v1",
    "kind": "Service",
    "metadata": {"name": "console-pods"},
    "spec": {"clusterIP": "None", "selector": {"app.kubernetes.io/name": "console"}, "ports": [{"port": 8443}]},
}
