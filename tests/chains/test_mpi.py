import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from halocal.chains import Checkpoint, launcher

SLURM_SHELL = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40000"}


@pytest.fixture
def launch(mpiexec, toy_script, tmp_path, seed):
    def launch(ranks, *options, **variables):
        command = [*(mpiexec(ranks) if ranks else []), sys.executable, toy_script, tmp_path, f"seed={seed}", *options]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, env=os.environ | variables)

    return launch


@pytest.mark.parametrize("rank", [0, 1])
def test_an_error_on_any_rank_ends_the_job_with_one_message(launch, rank):
    done = launch(2, f"rank={rank}", "fault=raise")
    assert (done.returncode, done.stderr.strip()) == (2, "Error: the planted fault")


@pytest.mark.parametrize("fault", ["SIGKILL", "SIGTERM"])
def test_a_run_whose_worker_is_signalled_resumes_to_the_same_draws(launch, toy, undisturbed, tmp_path, fault):
    status = launch(2, "rank=1", f"fault={fault}").returncode
    assert status == 3 if fault == "SIGTERM" else status != 0
    assert 0 < len(Checkpoint(tmp_path).load().draws) < 12
    if fault == "SIGTERM":  # the rest is sampled on ranks, and after a kill in this process
        assert launch(2).returncode == 0
    assert np.array_equal(toy(tmp_path).draws, undisturbed)


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_of_another_mpi_is_refused(launch, tmp_path, variable):
    done = launch(0, **{variable: "4"})
    assert done.returncode == 2
    assert f"{variable}=4" in done.stderr
    assert "docs/cluster.md" in done.stderr
    assert not Checkpoint(tmp_path).exists()


RANKS_SCRIPT = """
import os, sys
if sys.argv[1:]:  # as Cray's launchers, whose MPI knows a size that is in no variable
    hidden = {name: os.environ.pop(name) for name in ("PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS")}
    os.environ[sys.argv[1]] = hidden["PMI_RANK"]
    sys.addaudithook(lambda event, details: event == "import" and details[0] == "mpi4py" and os.environ.update(hidden))
from halocal.chains.launcher import launch
launch(lambda pool: print(pool.ranks))
"""


@pytest.mark.parametrize(("options", "variable"), [(["-pmi-port", "-hosts", "127.0.0.1"], []), ([], ["PALS_RANKID"])])
def test_ranks_that_are_told_no_size_ask_mpi_for_it(mpiexec, options, variable):
    launcher, *ranks = mpiexec(2)
    command = [launcher, *options, *ranks, sys.executable, "-c", RANKS_SCRIPT, *variable]
    assert subprocess.check_output(command, timeout=120, text=True).split() == ["2"]


def test_a_launcher_of_another_mpi_is_refused_though_it_tells_no_size(launch):
    done = launch(0, PALS_RANKID="0", PALS_LOCAL_SIZE="4")
    assert done.returncode == 2
    assert "PALS_RANKID=0" in done.stderr


@pytest.mark.parametrize("inherited", [{}, {"PMI_SIZE": "4", "PMI_RANK": "0"}, {"PMIX_RANK": "0"}], ids=str)
def test_an_interactive_slurm_shell_runs_on_threads(monkeypatch, inherited):
    for name, value in (SLURM_SHELL | inherited).items():
        monkeypatch.setenv(name, value)
    assert launcher.is_root()
    assert launcher.launch(lambda pool: (pool.ranks, pool.threads), threads=2) == (1, 2)


def test_an_srun_typed_in_that_shell_is_still_a_launcher(monkeypatch):
    for name, value in (SLURM_SHELL | {"SLURM_PROCID": "2"}).items():
        monkeypatch.setenv(name, value)
    assert not launcher.is_root()


@pytest.mark.parametrize("rank", [0, 1])
def test_a_frozen_rank_is_named_and_the_job_stops_resumably(launch, toy, undisturbed, tmp_path, rank):
    done = launch(2, f"rank={rank}", "fault=SIGSTOP", "timeout=6")
    assert done.returncode == 3
    assert re.search(rf"Rank {rank} on \S+ has been silent for \d+ s, so the job stops", done.stderr)
    assert Checkpoint(tmp_path).exists()
    assert np.array_equal(toy(tmp_path).draws, undisturbed)


def test_without_an_mpi_library_only_a_launcher_is_refused(launch):
    assert launch(0, MPI4PY_LIBMPI="/no/such/library").returncode == 0
    assert "finds no MPI library" in launch(0, MPI4PY_LIBMPI="/no/such/library", PMI_SIZE="2").stderr


POOL_SCRIPT = """
import json, os, time
import numpy as np
from halocal.chains.launcher import launch
def who(slow, task):
    time.sleep(0.2 if os.environ["PMI_RANK"] == slow else 0.001)
    return os.environ["PMI_RANK"]
def scaled(shared, task):
    return 1 / task * shared
def main(pool):
    shared = [np.full(200_000, number) for number in range(5)]
    right = [
        all(np.array_equal(found, shared[number] * (1 / task)) for task, found in zip(
            range(1, size), pool.map(scaled, shared[number], range(1, size)), strict=True))
        for number, size in zip([0, 1, 0, 2, 3, 4, 1, 0], [1, 2, 3, 4, 9, 30, 7, 5])
    ]
    failures = []
    for function, tasks in [(scaled, range(-9, 9)), (lambda *_: 0, range(9))]:
        try:
            pool.map(function, 1, tasks)
        except Exception as error:
            failures.append(type(error).__name__)
    print(json.dumps([right, failures, pool.map(who, "2", range(200)), pool.threads]))
launch(main)
"""


def test_ranks_keep_the_order_survive_errors_and_spare_a_slow_one(mpiexec):
    command, variables = [*mpiexec(3), sys.executable, "-c", POOL_SCRIPT], os.environ | SLURM_SHELL
    right, failures, workers, threads = json.loads(subprocess.check_output(command, timeout=120, env=variables))
    assert right == [True] * 8
    assert failures[0] == "ZeroDivisionError"
    assert len(failures) == 2
    assert set(workers) == {"0", "1", "2"}
    assert workers.count("2") < 50
    assert threads <= max(os.cpu_count() // 3, 1)
