"""Small runs of every kind that checkpoints, and a way to kill them. Tests and benchmarks share these."""

import os
import signal
import time
import traceback
import warnings
from pathlib import Path

import chemcli

COMMON = {"model": {"s": 1e-3}, "mesh": {"n": 20}, "times": [700, 3000], "seed": 5}
BACTERIA = {"name": "bacterial", "s": 1e-3, "beta": 100}
FIELD = {"signal": {"S": 0}, "field": {"diffusion": 1e-5, "secretion": 1e-5}, "initial": "1 + x", "reference": False}
PLAIN = {"count": 1e8, "method": "walkers"}
RUNS = {
    "pde": {"kind": "pde"},
    "pde, adaptive, field": {"kind": "pde", "projective": {"method": "rk2"}} | FIELD,
    "spectrum": {"kind": "spectrum"},
    "direct": {"kind": "direct", "walkers": {"count": 3000}},
    "direct, bacteria, moving": {
        "kind": "direct",
        "walkers": {"count": 300},
        "model": BACTERIA,
        "signal": {"S": "0.1*cos(x - t/3e3)"},
        "reference": False,
    },
    "direct, field": {"kind": "direct", "walkers": {"count": 1000}} | FIELD | {"mesh": {"n": 4}},
    "swimmers": {
        "kind": "direct",
        "walkers": {"count": 1000},
        "model": {"s": 0.01, "turns": "flick", "tumble_duration": 0.1, "speed_spread": 0.2},
        "mesh": {"length": [2, 1, 1], "n": 3, "boundary": ["periodic", "reflect", "absorb"]},
        "signal": {"S": "0.01*cos(pi*x - t/300)"},
        "tracks": {"count": 3, "every": 110},
        "times": [70, 300],
    },
    "swimmers, field": {
        "kind": "direct",
        "walkers": {"count": 1000},
        "model": {"name": "bacterial", "s": 0.02},
        "mesh": {"length": [2, 1], "n": 3, "inside": "x + y > 0.5", "voxels": 1000},
        "tracks": {"count": 3, "every": 7},
        "times": [7, 30],
    }
    | FIELD,
    "coarse in a plane": {
        "kind": "coarse",
        "walkers": {"count": 1e8},
        "mesh": {"length": [1, 1], "n": [8, 2], "boundary": ["absorb", "periodic"]},
        "signal": {"S": "0.05*x^2"},
    },
    "coarse in a plane, field": {
        "kind": "coarse",
        "walkers": {"count": 1e8},
        "model": BACTERIA | {"speed_spread": 0.1},
        "mesh": {"length": [2, 1], "n": 4},
        "tolerance": 0.03,
    }
    | FIELD,
    "swimmers in batches, then coarse": {
        "kind": "coarse",
        "walkers": {"count": 1e8},
        "model": {"s": 0.02},
        "mesh": {"length": [1, 1], "n": [5, 2]},
        "signal": {"S": "0.03*x"},
        "times": [3, 3000],
        "tolerance": 0.015,
    },
    "coupled swimmers": {
        "kind": "coarse",
        "walkers": PLAIN,
        "mesh": {"length": [2, 1], "n": 3},
        "tolerance": 0.06,
        "times": [0.5, 1],
    }
    | FIELD,
    "direct, growth": {
        "kind": "direct",
        "walkers": {"count": 990},
        "model": {"s": 0.1},
        "mesh": {"length": [2, 1], "n": 3, "boundary": ["absorb", "periodic"]},
        "growth": {"birth": "0.3*x", "death": "0.02*N", "max_walkers": 1000},
        "times": [0.2, 0.4],
    },
    "coarse, growth": {
        "kind": "coarse",
        "walkers": {"count": 1e8},
        "growth": {"birth": "1e-3/(1 + N)", "death": "2e-4*N"},
        "initial": "exp(-x^2/0.1)",
        "signal": {"S": "0.03*x"},
    },
    "pde in a plane": {"kind": "pde", "mesh": {"length": [1, 1], "n": 70}, "signal": {"S": "0.1*x*y"}},
    "paper": {
        "kind": "coarse",
        "walkers": {"count": 1e4, "scheme": "paper", "min_per_tooth": 500},
        "projective": {"M": 398},
    },
    "accurate": {"kind": "coarse", "walkers": {"count": 1e8}},
    "accurate, restarted finer": {
        "kind": "coarse",
        "walkers": {"count": 1e8},
        "signal": {"S": "0.3*x"},
        "times": [50, 200],
        "mesh": {"n": 200},
    },
    "split walkers": {"kind": "coarse", "walkers": PLAIN, "model": BACTERIA, "tolerance": 0.05},
    "split walkers, moving": {
        "kind": "coarse",
        "walkers": PLAIN,
        "signal": {"S": "0.1*cos(x - t/3e3)"},
        "tolerance": 0.04,
    },
    "coupled walkers": {"kind": "coarse", "walkers": PLAIN, "tolerance": 0.1} | FIELD | {"times": [300, 1200]},
    "walkers, then coarse": {
        "kind": "coarse",
        "walkers": {"count": 1e8},
        "model": {"s": 0.02},
        "signal": {"S": "0.5*x"},
        "times": [3, 3000],
    },
    "kinetic": {"kind": "coarse", "walkers": {"count": 1e8}, "model": BACTERIA | {"s": 0.01, "beta": 10}},
    "kinetic in a plane, field and growth": {
        "kind": "coarse",
        "walkers": {"count": 1e8, "method": "kinetic"},
        "model": {"name": "bacterial", "s": 0.05, "turns": "flick"},
        "mesh": {"length": [2, 1], "n": 4, "boundary": ["absorb", "reflect"], "inside": "x + y > 0.5", "voxels": 1000},
        "growth": {"birth": 0.02},
        "tolerance": 0.02,
        "times": [7, 30],
    }
    | FIELD,
    "accurate, field": {"kind": "coarse", "walkers": {"count": 1e8, "method": "coarse"}} | FIELD,
}
TEETH = {"model": BACTERIA, "signal": {"S": "0.01*cos(x)"}, "walkers": {"count": 1e8}, "tolerance": 0.05}
SCAN = {"key": "model.t_a", "to": 1.1, "steps": 2}


def drafts():
    return list(Path().rglob(".*.tmp"))


def killed(config, output, wait, threads=1):
    """Resume a run in a forked process, and SIGKILL it when `wait(has_ended)` returns. False if it ended first.

    A fork has its kernels loaded already, so no kill is wasted on starting Python.
    """
    with warnings.catch_warnings(action="ignore"):  # about the test runner's own thread
        child = os.fork()
    if not child:
        try:
            chemcli.run(config, output, overrides={"checkpoint.every": 0}, resume=True, threads=threads)
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    try:
        wait(lambda: os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None)
    finally:
        os.kill(child, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def after(seconds, in_a_write=False):
    def wait(has_ended):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not has_ended():
            time.sleep(0.001)
        while in_a_write and not drafts() and not has_ended():
            pass

    return wait
