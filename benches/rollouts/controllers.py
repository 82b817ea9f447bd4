"""The shipped manifests on a real API server, with the real controllers of Argo Rollouts and Flagger.

    scripts/kafka -- python3 benches/rollouts/controllers.py CRDS

On the PATH: watchfire, prometheus, openssl, etcd, kube-apiserver, kube-controller-manager, kubectl, rollouts-controller
and flagger. CRDS is a folder with the definitions of both. There is no kubelet: this marks pods as ready, and exports
their metrics. A pod whose image has "bad" in it fails 5% of its requests. Minutes in the manifests become seconds.
The two controllers listen on all addresses unless they are built otherwise.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

CONFIG = Path(__file__).parents[2] / "config"
TOKEN = "replace-with-http-token"
FASTER = {
    "watchfire.monitoring:9464": "127.0.0.1:19464",
    '"source": "prometheus",': '"source": "prometheus", "step": "1s", "before": "60s", "warm_up": "3s",',
    "interval: 5m": "interval: 5s",
    "interval: 2m": "interval: 10s",
    "  service: {port: 8080}": "  provider: kubernetes\n  service: {port: 8080}",
    "    stepWeight: 10\n    maxWeight: 50": "    iterations: 3",
}
PODS: dict[str, tuple[float, Any]] = {}
IS_BROKEN = threading.Event()


def kubectl(arguments: str, text: str | None = None) -> str:
    """What it prints; nothing if it fails."""
    done = subprocess.run(["kubectl", *arguments.split()], input=text, capture_output=True, text=True, check=False)
    if done.returncode and text:
        raise RuntimeError(done.stderr)
    return done.stdout


class Exporter(BaseHTTPRequestHandler):
    """For all pods. One whose image has "flaky" in it fails requests while IS_BROKEN is set."""

    def do_GET(self) -> None:
        lines = []
        for name, (born, pod) in list(PODS.items()):
            image, own = pod["spec"]["containers"][0]["image"], pod["metadata"]["labels"]
            labels = f'instance="{name}",service="checkout",' + ",".join(
                f'{key.replace("-", "_")}="{value}"' for key, value in own.items()
            )
            count = 1000 * (time.time() - born)
            failed = int(count / 20) if "bad" in image or ("flaky" in image and IS_BROKEN.is_set()) else 0
            lines += [f'http_requests_total{{{labels},code="{code}"}} {n}' for code, n in ((200, count), (500, failed))]
            lines += [f'http_request_duration_seconds_bucket{{{labels},le="{le}"}} {count}' for le in ("0.1", "+Inf")]
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write("".join(line + "\n" for line in lines).encode())

    def log_message(self, format: str, *args: Any) -> None:
        """Quiet."""


def mark_pods_ready() -> None:
    """In place of a kubelet."""
    ready = '{"status":{"phase":"Running","conditions":[{"type":"Ready","status":"True"}]}}'
    while True:
        pods = json.loads(kubectl("get pods -n shop -o json") or '{"items": []}')["items"]
        for pod in pods:
            if (name := pod["metadata"]["name"]) not in PODS:
                kubectl(f"patch pod {name} -n shop --subresource status -p {ready}")
                PODS[name] = (time.time(), pod)
        for name in set(PODS) - {pod["metadata"]["name"] for pod in pods}:
            del PODS[name]
        time.sleep(1)


def wait(what: str, is_so: Callable[[], object]) -> None:
    """For three minutes at most."""
    began = time.time()
    while not is_so():
        if time.time() - began > 180:
            raise TimeoutError(f"{what}\n{kubectl('get rollouts,analysisruns,canaries -n shop -o yaml')[-6000:]}")
        time.sleep(1)
    print(f"{what}: after {time.time() - began:.0f} s", flush=True)


def apply(name: str) -> None:
    """As it is shipped, and then faster."""
    text = (CONFIG / name).read_text()
    kubectl("apply --dry-run=server --validate=strict -f -", text)
    for slow, fast in FASTER.items():
        text = text.replace(slow, fast)
    kubectl("apply -f -", text)


def argo() -> None:
    """A release that fails, and its retry once the cause is gone."""

    def status(field: str) -> str:
        return kubectl(f"get rollout checkout -n shop -o jsonpath={{.status.{field}}}")

    apply("argo-rollouts.yaml")
    wait("Argo: the first version runs", lambda: status("phase") == "Healthy")
    IS_BROKEN.set()
    patch = '[{"op":"replace","path":"/spec/template/spec/containers/0/image","value":"checkout:flaky"}]'
    kubectl(f"patch rollout checkout -n shop --type json -p {patch}")
    wait("Argo: a failing canary is aborted", lambda: status("phase") == "Degraded" and "Failed" in status("message"))
    time.sleep(10)
    IS_BROKEN.clear()
    kubectl('patch rollout checkout -n shop --subresource status --type merge -p {"status":{"abort":false}}')
    wait("Argo: its retry is promoted", lambda: status("phase") == "Healthy")
    kubectl("delete rollout checkout -n shop")
    wait("Argo: its pods are gone", lambda: not PODS)


def flagger(restart: Callable[[], None]) -> None:
    """A release that fails, and its fix, during which Watchfire restarts."""

    def is_in(phase: str) -> Callable[[], bool]:
        return lambda: kubectl("get canary checkout -n shop -o jsonpath={.status.phase}") == phase

    kubectl("create deployment checkout -n shop --image checkout:1 --replicas 2")
    apply("flagger.yaml")
    wait("Flagger: the first version runs", is_in("Initialized"))
    kubectl("set image deployment/checkout -n shop checkout=checkout:bad")
    wait("Flagger: a failing canary is rolled back", is_in("Failed"))
    kubectl("set image deployment/checkout -n shop checkout=checkout:2")
    wait(
        "Flagger: the fix is being judged",
        lambda: "1" in kubectl("get canary -n shop -o jsonpath={..status.iterations}"),
    )
    restart()
    wait("Flagger: the fix is promoted", is_in("Succeeded"))


def write_settings() -> None:
    """Into the current folder."""
    subprocess.run(["openssl", "genrsa", "-out", "key", "2048"], check=True, capture_output=True)
    Path("tokens").write_text(f"{TOKEN},admin,1,system:masters\n")
    cluster = {"server": "https://127.0.0.1:16443", "insecure-skip-tls-verify": True}
    access = {
        "clusters": [{"name": "c", "cluster": cluster}],
        "users": [{"name": "u", "user": {"token": TOKEN}}],
        "contexts": [{"name": "x", "context": {"cluster": "c", "user": "u"}}],
    }
    Path("access").write_text(json.dumps({"apiVersion": "v1", "kind": "Config", "current-context": "x"} | access))
    os.environ["KUBECONFIG"] = str(Path("access").resolve())
    job = {"job_name": "pods", "honor_labels": True, "static_configs": [{"targets": ["127.0.0.1:19100"]}]}
    Path("prometheus.yml").write_text(json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}))
    Path("watchfire.toml").write_text(
        f"[kafka]\nbrokers = '{os.environ['KAFKA_BROKERS']}'\n[http]\nlisten = '127.0.0.1:19464'\ntoken = '{TOKEN}'\n"
        "[[source]]\ntopic = 'server-metrics'\n"
        "[[prometheus]]\nurl = 'http://127.0.0.1:19090'\nhost_label = 'service'\nrate_range = '3s'\n"
    )


def main(definitions: Path, stack: ExitStack) -> None:
    """Each process logs to a file of its name."""

    def start(command: str) -> subprocess.Popen[bytes]:
        with Path(command.split()[0] + ".log").open("a") as log:
            process = stack.enter_context(subprocess.Popen(command.split(), stdout=log, stderr=log))
        stack.callback(process.kill)
        return process

    write_settings()
    etcd = "http://127.0.0.1:12379"
    start(f"etcd --listen-client-urls {etcd} --advertise-client-urls {etcd} --listen-peer-urls http://127.0.0.1:12380")
    start(
        f"kube-apiserver --etcd-servers {etcd} --bind-address 127.0.0.1 --secure-port 16443 --cert-dir certificates"
        " --advertise-address 127.0.0.1 --endpoint-reconciler-type none --token-auth-file tokens"
        " --service-account-key-file key --service-account-signing-key-file key --service-account-issuer local"
    )
    start("prometheus --config.file prometheus.yml --storage.tsdb.path data --web.listen-address 127.0.0.1:19090")
    watchfire = [start("watchfire run --config watchfire.toml")]
    wait("the API server answers", lambda: kubectl("get --raw /readyz"))
    start("kube-controller-manager --kubeconfig access --secure-port 0 --leader-elect=false")
    kubectl(f"apply --server-side -f {definitions}")
    kubectl("wait --for condition=established crd --all")
    for namespace in ("monitoring", "shop"):
        kubectl(f"create namespace {namespace}")
    kubectl(f"create secret generic watchfire -n shop --from-literal token={TOKEN}")
    kubectl("apply --validate=strict -f -", (CONFIG / "kubernetes.yaml").read_text())
    wait("kubernetes.yaml makes its pods", lambda: "watchfire-1" in kubectl("get pods -n monitoring"))
    for work in (ThreadingHTTPServer(("127.0.0.1", 19100), Exporter).serve_forever, mark_pods_ready):
        threading.Thread(target=work, daemon=True).start()
    start("rollouts-controller --kubeconfig access --leader-elect=false --metricsport 18090 --healthzPort 18080")
    start("flagger -kubeconfig access -mesh-provider kubernetes -port 18081 -metrics-server http://127.0.0.1:19090")

    def restart() -> None:
        watchfire[0].kill()
        watchfire[0].wait()
        watchfire[0] = start("watchfire run --config watchfire.toml")

    argo()
    flagger(restart)


if __name__ == "__main__":
    crds, folder = Path(sys.argv[1]).resolve(), tempfile.mkdtemp()
    os.chdir(folder)
    print("the logs are in", folder)
    with ExitStack() as processes:
        main(crds, processes)
