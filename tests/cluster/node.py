"""One Kubernetes node, with its control plane and DNS. It starts only as the first work of fresh namespaces."""

import json
import os
import secrets
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil
import yaml
from joserfc.jwk import RSAKey

from asmon_kit.party.client import wait_for
from tests.support.commands import shell

ADDRESS, PODS = "192.0.2.1", "10.244.0.0/24"
PAUSE = "images.example.com/pause:1"
CNI_PLUGINS = Path("/usr/lib/cni")
PROGRAMS = (
    *("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubelet", "kubectl"),
    *("coredns", "containerd", "ctr", "runc", "ip", "unshare"),
)
_KUBELET_READS = {"vm/overcommit_memory": 1, "kernel/panic": 10, "kernel/panic_on_oops": 1}
"""It would set these for the whole machine. It is told not to, and reads plain files in their place."""

_CONTAINERD = """version = 2
[plugins."io.containerd.internal.v1.opt"]
path = "/var/lib/containerd-opt"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{pause}"
restrict_oom_score_adj = true
disable_apparmor = true
disable_hugetlb_controller = true
[plugins."io.containerd.grpc.v1.cri".cni]
bin_dir = "{plugins}"
conf_dir = "{folder}/cni"
"""


def hierarchies():
    """This process's cgroup in each hierarchy of version 1."""
    lines = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
    return {controllers: own for _, controllers, own in lines if controllers}


class Node:
    """`aliases` are names of Services, and `hosts` are names of the node itself."""

    def __init__(self, folder, aliases, hosts):
        self.folder, self._aliases, self._hosts, self._cleanup = folder, aliases, hosts, ExitStack()
        self._config = folder / "kubeconfig"

    def __enter__(self):
        is_alone = os.getppid() == 1 and [name for _, name in socket.if_nameindex() if name.startswith("e")] == []
        assert is_alone and len(psutil.pids()) < 5, "Only test_cluster.py may start this, in its own namespaces."
        self._mount()
        self._start_control_plane()
        self._start_kubelet()
        self._start_dns()
        wait_for("the node", lambda: " Ready" in self.kubectl("get", "nodes"), 300)
        return self

    def __exit__(self, *error):
        self._cleanup.close()

    def kubectl(self, *arguments):
        return shell("kubectl", f"--kubeconfig={self._config}", "--namespace=asmon", *arguments).stdout

    def apply(self, objects):
        self.kubectl("apply", "--filename", self._file("applied.yaml", yaml.safe_dump_all(objects)))

    def load_images(self, archives):
        for archive in archives:
            shell("ctr", "--namespace=k8s.io", "images", "import", archive)

    def _file(self, name, text):
        (path := self.folder / name).parent.mkdir(exist_ok=True)
        path.write_text(text)
        return path

    def _start(self, program, *arguments):
        log = self._cleanup.enter_context((self.folder / f"{program}.log").open("w"))
        self._cleanup.callback(subprocess.Popen([program, *map(str, arguments)], stdout=log, stderr=log).kill)

    def _mount(self):
        socket.sethostname("node")
        shell("ip", "link", "set", "lo", "up")
        shell("ip", "address", "add", f"{ADDRESS}/32", "dev", "lo")
        shell("mount", "--bind", self._file("resolv.conf", f"nameserver {ADDRESS}\n"), "/etc/resolv.conf")
        shell("mount", "-t", "sysfs", "sysfs", "/sys")
        for private in ("/run", "/sys/fs/cgroup"):
            shell("mount", "-t", "tmpfs", "tmpfs", private)
        for name in ("lib", "log"):
            (own := self.folder / f"var-{name}").mkdir()
            shell("mount", "--bind", own, f"/var/{name}")
        for controllers in hierarchies():
            (point := Path("/sys/fs/cgroup", controllers.removeprefix("name="))).mkdir()
            shell(
                "mount", "-t", "cgroup", "-o", "none," * controllers.startswith("name=") + controllers, "cgroup", point
            )
        for name, value in _KUBELET_READS.items():
            shell("mount", "--bind", self._file(f"sysctl/{Path(name).name}", f"{value}\n"), f"/proc/sys/{name}")
        shell("mount", "--make-rshared", "/")

    def _start_control_plane(self):
        token, key = secrets.token_hex(16), self._file("accounts.key", RSAKey.generate_key(2048).as_pem(True).decode())
        cluster = {"server": "https://127.0.0.1:6443", "insecure-skip-tls-verify": True}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "node", "cluster": cluster}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "node", "context": {"cluster": "node", "user": "admin"}}],
            "current-context": "node",
        }
        self._config.write_text(json.dumps(config))
        self._start("etcd", "--data-dir=/var/lib/etcd", "--unsafe-no-fsync")
        self._start(
            "kube-apiserver",
            *("--etcd-servers=http://127.0.0.1:2379", "--cert-dir=/var/lib/apiserver", "--authorization-mode=RBAC"),
            *("--bind-address=127.0.0.1", f"--advertise-address={ADDRESS}", "--service-cluster-ip-range=10.96.0.0/24"),
            f"--token-auth-file={self._file('tokens.csv', f'{token},admin,1,system:masters')}",
            *(f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}"),
            "--service-account-issuer=https://kubernetes.default.svc",
        )
        asking = "kubectl", f"--kubeconfig={self._config}", "get", "--raw=/readyz"
        wait_for("the API server", lambda: subprocess.run(asking, capture_output=True).returncode == 0, 180)
        alone = f"--kubeconfig={self._config}", "--leader-elect=false", "--secure-port=0"
        self._start("kube-controller-manager", *alone, "--flex-volume-plugin-dir=/var/lib/volume-plugins")
        self._start("kube-scheduler", *alone)

    def _start_kubelet(self):
        addresses = {"type": "host-local", "subnet": PODS, "routes": [{"dst": f"{ADDRESS}/32"}]}
        network = {"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "ptp", "ipam": addresses}]}
        self._file("cni/pods.conflist", json.dumps(network))
        runtime = self._file(
            "containerd.toml", _CONTAINERD.format(pause=PAUSE, plugins=CNI_PLUGINS, folder=self.folder)
        )
        self._start("containerd", f"--config={runtime}")
        wait_for("containerd", Path("/run/containerd/containerd.sock").exists, 60)
        config = {
            "apiVersion": "kubelet.config.k8s.io/v1beta1",
            "kind": "KubeletConfiguration",
            "protectKernelDefaults": True,
            "oomScoreAdj": 0,
            "maxOpenFiles": 20000,
            "cgroupDriver": "cgroupfs",
            "failSwapOn": False,
            "makeIPTablesUtilChains": False,
            "volumePluginDir": "/var/lib/volume-plugins",
            "clusterDNS": [ADDRESS],
            "clusterDomain": "cluster.local",
            "evictionHard": {"nodefs.available": "1Gi"},
            "imageGCHighThresholdPercent": 100,
        }
        settings = self._file("kubelet.json", json.dumps(config))
        self._start("kubelet", f"--config={settings}", f"--kubeconfig={self._config}", f"--node-ip={ADDRESS}")

    def _start_dns(self):
        """With no load balancer, a public name leads to the pods of a headless Service."""
        lines = [
            f"bind {ADDRESS}",
            *(
                f"rewrite name exact {name} {service}.asmon.svc.cluster.local"
                for name, service in self._aliases.items()
            ),
            f"hosts /dev/null {{\n{ADDRESS} {' '.join(self._hosts)}\nfallthrough\n}}",
            f"kubernetes cluster.local {{\nkubeconfig {self._config}\n}}",
        ]
        self._start("coredns", "-conf", self._file("Corefile", "\n".join([". {", *lines, "}", ""])))
