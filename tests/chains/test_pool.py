import threading
from contextlib import closing

import pytest

from halocal.chains.pool import Pool
from halocal.chains.stopping import Interrupted, StopRequest


@pytest.fixture(params=[1, 3])
def pool(request):
    with closing(Pool(request.param)) as pool:
        yield pool


def test_results_keep_their_order_even_when_maps_are_nested(pool):
    found = pool.map(lambda _, count: sum(pool.map(pow, 2, range(count))), None, range(20))
    assert found == [2**count - 1 for count in range(20)]


def test_the_first_error_is_the_one_raised(pool):
    with pytest.raises(ValueError, match="'a'"):
        pool.map(lambda _, text: int(text), None, ["1", "2", "a", "b", "c"])


def test_a_request_to_stop_drops_the_tasks_that_are_left(pool):
    pool.stop, done = StopRequest(), []
    with pytest.raises(Interrupted):
        pool.map(lambda _, task: (pool.stop.ask("enough"), done.append(task)), None, range(100))
    assert 1 <= len(done) <= pool.threads


def test_the_results_that_arrive_before_an_error_are_told(pool):
    told = {}
    with pytest.raises(ValueError, match="'a'"):
        pool.map(lambda _, text: int(text), None, ["7", "8", "a"], told.__setitem__)
    assert told == {0: 7, 1: 8}


def test_one_slow_task_holds_up_no_other():
    last_done = threading.Event()
    with closing(Pool(2)) as pool:
        found = pool.map(
            lambda _, task: last_done.wait(30) if task == 0 else task == 49 and last_done.set(), None, range(50)
        )
    assert found[0] is True
