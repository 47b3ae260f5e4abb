"""A sweep as a real job array, on a private one-node Slurm."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import DATA, wait_for

DAEMONS = ("munged", "slurmctld", "slurmd")
pytestmark = pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, (*DAEMONS, "sbatch"))),
    reason="needs root and Slurm (Debian: slurmctld slurmd slurm-client munge)",
)


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def slurm(monkeypatch):
    with ExitStack() as stack:
        home, host = Path(stack.enter_context(tempfile.TemporaryDirectory())), socket.gethostname().split(".")[0]
        home.chmod(0o755)
        settings = {
            "ClusterName": "pmm",
            "SlurmUser": "root",
            "SlurmctldHost": f"{host}(127.0.0.1)",
            "SlurmctldPort": free_port(),
            "SlurmdPort": free_port(),
            "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
            "AuthInfo": f"socket={home}/munge",
            "MaxArraySize": 8,
            "KillWait": 20,
            "ProctrackType": "proctrack/linuxproc",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_CPU",
            "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
            "SlurmdParameters": "config_overrides",
            **{
                name: home / name
                for name in ("StateSaveLocation", "SlurmdSpoolDir", "SlurmctldPidFile", "SlurmdPidFile")
            },
            "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=2",
            "PartitionName": "all Nodes=ALL Default=YES",
        }
        (home / "slurm.conf").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        monkeypatch.setenv("SLURM_CONF", str(home / "slurm.conf"))
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o400)
        munge = [
            "-F",
            "-f",
            f"--socket={home}/munge",
            *(f"--{kind}-file={home}/{kind}" for kind in ("key", "pid", "seed")),
        ]
        for daemon, options in zip(DAEMONS, (munge, ["-D"], ["-D"])):
            process = stack.enter_context(subprocess.Popen([daemon, *options], stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)
            wait_for((home / "munge").exists)
        wait_for(lambda: ask("sinfo", "-h", "-o", "%T") == "idle")
        yield
        ask("scancel", "--user=root")


def test_a_cancelled_array_is_completed_by_submitting_it_again(pmm, slurm):
    grid = "{params.l1: [0, 0.01, 0.02, 0.1], params.quantile: [0.1, 0.2, 0.4, 0.6, 0.8, 0.9]}"
    Path("sweep.yaml").write_text(f"input: {DATA}/rents.csv\nmodel: quantile\nparams: {{target: rent}}\ngrid: {grid}\n")
    submit = ["batch", "sweep.yaml", "-o", "on cluster", "--submit", "slurm", "--json"]

    def finished():
        done = {line["task"] for line in pmm("collect", "on cluster", "--json").lines if line["status"] == "optimal"}
        return {name: Path(f"on cluster/{name}.h5").stat().st_mtime_ns for name in done}

    job = pmm(*submit).json
    assert (job["tasks"], job["elements"]) == (24, 8)
    wait_for(lambda: list(Path("on cluster").glob("*.h5")))
    ask("scancel", job["job"])
    wait_for(lambda: not ask("squeue", "-h"))
    assert 0 < len(before := finished()) < 24

    pmm(*submit)
    wait_for(lambda: not ask("squeue", "-h"))
    assert before.items() <= finished().items()
    local = pmm("batch", "sweep.yaml", "-o", "local", "--json").lines
    cluster = pmm("collect", "on cluster", "--json").lines
    assert {line["task"]: line["objective"] for line in cluster} == {line["task"]: line["objective"] for line in local}
