"""A Dask cluster on four hosts: network namespaces, joined by a bridge that has one of its own.

Nothing can reach the real network. The hosts share the file system, except for the folder `local`.
"""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from distributed import Security

HOSTS = "scheduler", "one", "two", "client"


class Network:
    def __init__(self, root, stack):
        self.root, self.local, self._stack = root, root / "local", stack
        self.scheduler_file = root / "scheduler.json"
        self.local.mkdir()
        for host in ("switch", *HOSTS):
            subprocess.run(["ip", "netns", "add", self._name(host)], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", self._name(host)])
        self.ip("switch", "link add bridge0 up type bridge")
        for number, host in enumerate(HOSTS, 1):
            (root / host).mkdir()
            self.ip("switch", f"link add {host} type veth peer eth0 netns {self._name(host)}")
            self.ip("switch", f"link set {host} up master bridge0")
            self.ip(host, f"address add 192.0.2.{number}/24 dev eth0")
            self.ip(host, "link set eth0 up")
            self.ip(host, "link set lo up")
        self._configure()

    def _name(self, host):
        return f"rwcluster-{os.getpid()}-{host}"

    def _configure(self):
        made, key = Security.temporary(), self.root / "key.pem"
        key.write_text(made.tls_client_key + made.tls_client_cert)
        pair = {"cert": str(key), "key": str(key)}
        tls = {"ca-file": str(key), "scheduler": pair, "worker": pair, "client": pair}
        # Dask would take minutes to give up on a silent host.
        timeouts = {"connect": "10s", "tcp": "11s"}
        settings = {
            "comm": {"require-encryption": True, "tls": tls, "timeouts": timeouts},
            "worker": {"memory": {"target": 0.01, "pause": False}},  # so that results go to disk
        }
        (self.root / "dask.yaml").write_text(yaml.safe_dump({"distributed": settings}))

    def ip(self, host, line):
        subprocess.run(["ip", "-n", self._name(host), *line.split()], check=True)

    def start(self, host, line, **streams):
        """Run a module of Python on a host, in the folder that all of them share."""
        mounted = f'mount --bind {self.root / host} {self.local} && exec "$@"'
        inside = "ip", "netns", "exec", self._name(host), "unshare", "--mount", "sh", "-c", mounted
        variables = {"DASK_CONFIG": str(self.root / "dask.yaml"), "TMPDIR": str(self.local)}
        if not streams:
            log = self._stack.enter_context((self.root / f"{host}.log").open("a"))
            streams = {"stdout": log, "stderr": log}
        process = subprocess.Popen(
            [*inside, "sh", sys.executable, "-m", *line.split()],
            cwd=self.root, env=os.environ | variables, text=True, **streams,
        )  # fmt: skip
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def start_cluster(self):
        shared = f"--scheduler-file {self.scheduler_file} --interface eth0 --protocol tls"
        self.start("scheduler", f"dask scheduler {shared} --no-dashboard")
        for host in ("one", "two"):
            options = f"--name {host} --no-dashboard --no-nanny --nthreads 1 --memory-limit 2GB"
            self.start(host, f"dask worker {shared} {options}")

    def rwcluster(self, line):
        """Start a command on the client. What it says can be read as it comes."""
        command = f"rwcluster {line} --scheduler {self.scheduler_file} --memory-limit 8MB"
        return self.start("client", command, stderr=subprocess.PIPE)

    def log(self, host):
        return Path(self.root, f"{host}.log").read_text()


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with ExitStack() as stack:
        yield Network(tmp_path_factory.mktemp("hosts"), stack)
