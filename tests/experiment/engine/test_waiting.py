import os
import signal
import threading
import time

import pytest

from cfjax.experiment.engine import waiting


def test_threads_work_side_by_side_and_results_keep_their_order():
    together = threading.Barrier(3, timeout=60)

    def work(number):
        together.wait()
        return number**2

    assert waiting.map_interruptibly(work, 6, 3) == [0, 1, 4, 9, 16, 25]


def test_a_fault_starts_nothing_new_and_is_raised_when_the_rest_has_ended():
    together, ended = threading.Barrier(2, timeout=60), []

    def work(number):
        if number < 2:
            together.wait()
        if number == 0:
            raise MemoryError
        time.sleep(0.2)
        ended.append(number)

    with pytest.raises(MemoryError):
        waiting.map_interruptibly(work, 50, 2)
    assert 1 in ended
    assert len(ended) < 49


def test_a_signal_is_answered_while_compiled_code_runs_and_ends_the_work():
    release, workers = threading.Event(), []

    def requeue(*_):
        raise SystemExit

    def deaf(number):
        workers.append(threading.current_thread())
        if number == 0:
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
            os.kill(os.getpid(), signal.SIGUSR2)
            release.wait(60)

    before = signal.signal(signal.SIGUSR2, requeue)
    try:
        with pytest.raises(SystemExit):
            waiting.map_interruptibly(deaf, 3, 1)
    finally:
        signal.signal(signal.SIGUSR2, before)
        release.set()
    workers[0].join(60)
    assert len(workers) == 1
