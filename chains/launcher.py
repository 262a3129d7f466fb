"""Starting work on what the process was given: MPI ranks if a launcher made them, and otherwise threads."""

import os
import socket
import sys
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from .errors import ChainError
from .pool import Pool, Result
from .processes import lacks_terminal
from .ranks import RankPool
from .stopping import StopRequest

# How launchers announce rank and size, if they do. mpiexec comes first, since it may itself run inside a Slurm step.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("PMI_ID", None),  # mpiexec -pmi-port
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("PALS_RANKID", None),  # Cray's mpiexec
    ("ALPS_APP_PE", None),  # Cray's aprun
    ("PMIX_RANK", None),
    ("PMI_RANK", None),
)
LOCAL_SIZES = "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE"  # the ranks on this node
MPIEXEC_SIGNS = "OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"  # of Open MPI, and of MPICH and its relatives
MEND = "Use the mpiexec of the MPI that mpi4py loads, or `srun --mpi=pmix` or `--mpi=pmi2`: see docs/cluster.md."


def launch(main: Callable[[Pool], Result], threads: int | None = None) -> Result | None:
    """Call `main` on the first rank, with a pool of them all. The other ranks serve it, and return None."""
    world = _world()
    with threadpool_limits(1):  # threads are the pool's to spend, and a threaded sum rounds differently
        if world is None:
            with closing(Pool(threads or fair_threads())) as pool:
                return main(pool)
        fair = fair_threads(world)
        with closing(RankPool(world, threads or fair)) as ranks:
            if world.rank == 0:
                try:
                    return main(ranks)
                finally:
                    ranks.dismiss()
            try:
                with StopRequest() as signals:
                    ranks.serve(signals)
            except BaseException:
                traceback.print_exc(limit=0)
                world.Abort(2)
            return None


class _Launch(NamedTuple):
    """What the environment says. The default is that no launcher started this process."""

    variable: str = ""  # that gave the launcher away
    rank: int = 0
    least_size: int = 1
    is_size_known: bool = True


def is_root() -> bool:
    """Whether this process is the one that should speak."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return bool(mpi.COMM_WORLD.rank == 0)
    launched = _announced()
    return launched.least_size == 1 or launched.rank == 0


def _announced() -> _Launch:
    # Slurm's variables describe the shell's step. Only an mpiexec typed in that shell makes ranks.
    if _in_interactive_shell() and not any(name in os.environ for name in MPIEXEC_SIGNS):
        return _Launch()
    numbers = {name: int(value) for name, value in os.environ.items() if value.isdecimal()}
    for rank, size in LAUNCHERS:
        if size in numbers:
            return _Launch(size, numbers.get(rank, 0), numbers[size])
        if size is None and rank in numbers:
            least = max(numbers[rank] + 1, *(numbers.get(name, 1) for name in LOCAL_SIZES))
            return _Launch(rank, numbers[rank], least, is_size_known=False)
    return _Launch()


def _in_interactive_shell() -> bool:
    """Whether this was typed in the shell of `srun --pty` or `salloc`. A further srun inherits their variables."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    task = os.environ.get("SLURM_TASK_PID", "")
    return not (task.isdigit() and (int(task) == os.getpid() or lacks_terminal(int(task))))


def _world() -> Any:
    """All the ranks, or None if this process is alone. Where no size is announced, MPI itself is asked."""
    variable, _, size, is_size_known = _announced()
    if size == 1 and is_size_known and "mpi4py.MPI" not in sys.modules:
        return None
    started = f"A launcher started this ({variable}={os.environ.get(variable)})"
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise ChainError(f"{started}, but mpi4py finds no MPI library. Load your cluster's MPI module first.") from None
    vendor = MPI.get_vendor()[0]
    if variable.startswith("OMPI") and "MPICH" in vendor:  # it would abort before anything could be said
        raise ChainError(f"{started}. It is Open MPI's, but mpi4py has loaded {vendor}. {MEND}")
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_SERIALIZED)
    if size > 1 and MPI.COMM_WORLD.size == 1:
        raise ChainError(f"{started}, but under {vendor} each is alone, so the launcher is another MPI's. {MEND}")
    return MPI.COMM_WORLD.Dup() if MPI.COMM_WORLD.size > 1 else None


def fair_threads(world: Any = None) -> int:
    """This rank's share of the cores that it may run on, and of a container's quota."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    here = socket.gethostname(), cores
    neighbours = [allowed for host, allowed in (world.allgather(here) if world else [here]) if host == here[0]]
    users = Counter(core for allowed in neighbours for core in allowed)
    share = sum(1 / users[core] for core in cores)
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        share = min(share, int(quota) / int(period) / len(neighbours))
    with suppress(KeyError, ValueError):
        share = min(share, int(os.environ["SLURM_CPUS_PER_TASK"]))
    return max(int(share + 1e-9), 1)
