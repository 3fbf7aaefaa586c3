"""A Slurm cluster of one node on loopback, with its own configuration, ports, key and folders."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.server import free_port, wait_for

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "squeue", "sinfo", "scontrol")
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=node Default=YES State=UP
"""


class Slurm:
    def __init__(self, folder):
        self.folder = folder
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self.environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": path}

    def call(self, *command, **environment):
        done = subprocess.run(
            command, env=self.environment | environment, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def wait_until_empty(self, seconds=60):
        wait_for(lambda: not self.call("squeue", "--noheader"), seconds, pause=0.2)

    @contextmanager
    def daemon(self, *command):
        with (self.folder / f"{command[0]}.log").open("wb") as log:
            process = subprocess.Popen(command, env=self.environment, stdout=log, stderr=log)
        try:
            yield
        finally:
            process.terminate()
            process.wait(30)


@contextmanager
def running_slurm():
    missing = [program for program in PROGRAMS if not shutil.which(program)]
    assert not missing, f"install slurm-wlm and munge; not found: {missing}"
    assert os.geteuid() == 0, "slurmd must run as root"
    with ExitStack() as stack:
        # Short, since the paths of sockets are limited, and open to all, as munged demands.
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        slurm = Slurm(folder)
        _configure(folder)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        socket_path = folder / "munge.socket"
        stack.enter_context(slurm.daemon("munged", "-F", f"--socket={socket_path}", *files))
        wait_for(socket_path.exists, 20)
        stack.enter_context(slurm.daemon("slurmctld", "-D"))
        stack.enter_context(slurm.daemon("slurmd", "-D", "-N", "node"))
        wait_for(lambda: slurm.call("sinfo", "--noheader", "--format=%t") == "idle", pause=0.2)
        try:
            yield slurm
        finally:
            slurm.call("scancel", "--partition=all")
            slurm.wait_until_empty()


def _configure(folder):
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    for name in ("state", "spool"):
        (folder / name).mkdir()
    host = socket.gethostname().partition(".")[0]
    # Slurm's daemons listen on the address that the host's name has.
    assert socket.gethostbyname(socket.gethostname()).startswith("127."), "not on loopback"
    ports = {"controller_port": free_port(), "node_port": free_port()}
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, host=host, **ports))
