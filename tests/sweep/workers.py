"""Judging seeds in several processes, any of which a faulty kernel may crash."""

import multiprocessing
from multiprocessing.connection import wait

_FORK = multiprocessing.get_context("fork")


def _work(judge, pipe):
    while (seed := pipe.recv()) is not None:
        pipe.send(judge(seed))


def judged(judge, crashed, seeds, workers):
    """Each seed's `judge(seed)` as it comes, or `crashed(seed, exit code)` if its process died."""
    waiting, busy = iter(seeds), {}

    def start():
        ours, theirs = _FORK.Pipe()
        process = _FORK.Process(target=_work, args=(judge, theirs), daemon=True)
        process.start()
        theirs.close()
        feed(ours, process)

    def feed(pipe, process):
        pipe.send(seed := next(waiting, None))
        if seed is None:
            process.join()
        else:
            busy[pipe] = process, seed

    for _ in range(workers):
        start()
    while busy:
        for pipe in wait(list(busy)):
            process, seed = busy.pop(pipe)
            try:
                found = pipe.recv()
            except EOFError:
                process.join()
                found = crashed(seed, process.exitcode)
                start()
            else:
                feed(pipe, process)
            yield found
