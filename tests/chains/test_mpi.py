import os
import subprocess
import sys

import numpy as np
import pytest

from halocal.chains import Checkpoint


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
def test_a_run_whose_worker_is_signalled_resumes_to_the_same_draws(launch, undisturbed, tmp_path, fault):
    status = launch(3, "rank=2", f"fault={fault}").returncode
    assert status == 3 if fault == "SIGTERM" else status != 0
    assert 0 < len(Checkpoint(tmp_path).load().draws) < 12
    assert launch(2).returncode == 0
    assert np.array_equal(Checkpoint(tmp_path).load().draws, undisturbed)


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_of_another_mpi_is_refused(launch, tmp_path, variable):
    done = launch(0, **{variable: "4"})
    assert done.returncode == 2
    assert f"{variable}=4" in done.stderr
    assert "docs/cluster.md" in done.stderr
    assert not Checkpoint(tmp_path).exists()


def test_without_an_mpi_library_only_a_launcher_is_refused(launch):
    assert launch(0, MPI4PY_LIBMPI="/no/such/library").returncode == 0
    assert "finds no MPI library" in launch(0, MPI4PY_LIBMPI="/no/such/library", PMI_SIZE="2").stderr


def test_every_rank_works_and_none_oversubscribes(mpiexec):
    script = (
        "import os; from halocal.chains.launcher import launch\n"
        "def who(shared, task): return os.getpid()\n"
        "launch(lambda pool: print(len(set(pool.map(who, None, range(9)))), pool.threads))"
    )
    output = subprocess.check_output([*mpiexec(3), sys.executable, "-c", script], text=True, timeout=120)
    workers, threads = map(int, output.split())
    assert workers == 3
    assert threads <= max(os.cpu_count() // 3, 1)
