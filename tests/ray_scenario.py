"""Run by test_sweep.py, inside a network namespace."""

import os
import signal
import subprocess
import time
from pathlib import Path

import ray
from helpers import COMMAND
from ray.cluster_utils import Cluster

from honeyjar_env.agents import train_q_learning
from honeyjar_env.experiments import sweep

HERE = Path.cwd()
NODE = {"num_cpus": 1, "node_ip_address": "127.0.0.1", "object_store_memory": 2**27}


def dies_once(seed):
    (HERE / f"node-{ray.get_runtime_context().get_node_id()}").touch()
    run = train_q_learning(3, 300, seed)
    time.sleep(0.3)
    if seed == 3 and not (HERE / "killed").exists():
        (HERE / "killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    if seed == 7:
        raise ValueError("no luck")
    return run


cluster = Cluster(initialize_head=True, head_node_args=NODE | {"include_dashboard": False})
try:
    cluster.add_node(**NODE)
    cluster.wait_for_nodes()
    command = [*COMMAND, "sweep", "-n", "2,3", "--episodes", "300", "--seeds", "3", "--out"]
    subprocess.run([*command, "remote", "--ray", cluster.address], check=True)
    subprocess.run([*command, "local"], check=True)
    assert Path("remote/summary.csv").read_bytes() == Path("local/summary.csv").read_bytes()

    result = sweep({}, 8, function=dies_once, ray=cluster.address)
    expected = [train_q_learning(3, 300, seed).scores.calt for seed in range(7)]
    assert result.values("calt")[:7].tolist() == expected
    assert [(failure.seed, failure.error) for failure in result.failures] == [
        (7, "ValueError: no luck")
    ]
    assert (HERE / "killed").exists()
    assert len(list(HERE.glob("node-*"))) == 2
finally:
    cluster.shutdown()
print("passed")
