"""A private Slurm of two nodes, which listens on this machine's loopback address."""

import getpass
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

CONFIGURATION = """
ClusterName=private
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={root}/munge.socket,cred_expire=10
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={root}
SlurmdSpoolDir={root}/%n
SlurmctldPidFile={root}/controller.pid
SlurmdPidFile={root}/%n.pid
TmpFS={root}/%n
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1
GresTypes=gpu
NodeName=DEFAULT CPUs=8 RealMemory=64000 Gres=gpu:2
NodeName=one NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]}
NodeName=two NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]}
PartitionName=all Nodes=ALL Default=YES
"""


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.5)


@pytest.fixture(scope="session")
def slurm():
    """Return a function that runs a command against the cluster, and gives what it printed."""
    host = socket.gethostname().partition(".")[0]
    if not socket.gethostbyname(host).startswith("127."):
        pytest.fail(f"Slurm listens where {host} resolves to. Map that name to 127.0.0.1.")
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        root.chmod(0o755)
        settings = {"host": host, "user": getpass.getuser(), "ports": [_free_port() for _ in "abc"]}
        (root / "slurm.conf").write_text(CONFIGURATION.format(root=root, **settings))
        (root / "gres.conf").write_text("Name=gpu File=/dev/tty[0-1]\n")  # for the scheduler alone
        (root / "munge.key").write_bytes(os.urandom(128))
        (root / "munge.key").chmod(0o600)
        folders = [str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"]
        environment = os.environ | {
            "SLURM_CONF": str(root / "slurm.conf"),
            "PATH": os.pathsep.join(folders),
        }

        def serve(*command):
            log = stack.enter_context((root / f"{command[-1].rpartition('/')[2]}.log").open("w"))
            process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
            stack.enter_context(process)
            stack.callback(process.terminate)

        def run(*command, check=True, **variables):
            done = subprocess.run(
                list(map(str, command)), env=environment | variables, text=True, timeout=200,
                stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            )  # fmt: skip
            assert not (check and done.returncode), done.stdout
            return done.stdout

        files = (f"--{kind}-file={root}/munge.{kind}" for kind in ("key", "pid", "seed"))
        serve("munged", "--foreground", "--force", *files, f"--socket={root}/munge.socket")
        wait_until((root / "munge.socket").exists, 20)
        serve("slurmctld", "-D")
        for node in ("one", "two"):
            (root / node).mkdir()
            serve("slurmd", "-D", "-N", node)
        wait_until(lambda: run("sinfo", "-h", "-o", "%D %t", check=False) == "2 idle\n", 60)
        stack.callback(run, "scancel", "--partition=all")
        yield run
