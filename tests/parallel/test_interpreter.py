import threading
import time

from chemcli.parallel.interpreter import InterpreterTurns


def test_threads_overlap_only_where_one_has_passed_its_turn_on():
    turns = InterpreterTurns()
    both_in_a_kernel = threading.Barrier(2, timeout=30)
    inside, most = [], []

    def work():
        with turns.taken():
            for _ in range(3):
                inside.append(None)
                time.sleep(0.002)
                most.append(len(inside))
                inside.pop()
                with turns.passed_on():
                    both_in_a_kernel.wait()

    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    with turns.passed_on():  # this thread has no turn to pass on
        for thread in threads:
            thread.join()
    assert most == [1] * 6
