"""What the kernels are measured against. Each function returns one that runs a sample and says how much it did."""

import ctypes
import importlib.util
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numba
import numpy as np
from scipy import sparse

from chemcli.paper.operators import central_diagonals

CELLS = 8192


def _slopes(problem):
    return problem.signal.jet(np.linspace(0, problem.mesh.length, CELLS + 1))[1]


@numba.njit
def _fixed_step(x, steps, slope, length, speed):
    for i in range(x.size):
        position, heading = x[i], 1.0 - 2 * (i & 1)
        for _ in range(steps):
            position += heading * speed * 0.01
            if position < 0 or position > length:
                position, heading = (-position if position < 0 else 2 * length - position), -heading
            if np.random.random() < (1 - heading * slope[int(position * (CELLS / length))]) * 0.01:
                heading = -heading
        x[i] = position


def fixed_step_loop(problem):
    """The paper's loop: dt = 0.01, with one random number and one look-up a step."""
    x, slope = np.linspace(0, problem.mesh.length, 2000), _slopes(problem)
    return lambda: _fixed_step(x, 10_000, slope, problem.mesh.length, problem.model.s) or x.size * 100


@numba.njit
def _fixed_step_bacteria(x, steps, level, length, speed, beta, t_a, t_e):
    for i in range(x.size):
        position, heading, y1, y2 = x[i], 1.0 - 2 * (i & 1), 0.0, level[int(x[i] * (CELLS / length))]
        for _ in range(steps):
            position += heading * speed * 0.01
            if position < 0 or position > length:
                position, heading = (-position if position < 0 else 2 * length - position), -heading
            place = position * (CELLS / length)
            cell = min(int(place), CELLS - 1)
            g = level[cell] + (level[cell + 1] - level[cell]) * (place - cell)
            y1, y2 = y1 + (g - y1 - y2) * (0.01 / t_e), y2 + (g - y2) * (0.01 / t_a)
            if np.random.random() < (1 - beta * y1) * 0.01:
                heading = -heading
        x[i] = position


def fixed_step_bacteria(problem):
    model, length = problem.model, problem.mesh.length
    x, level = np.linspace(0, length, 1000), problem.signal.value(np.linspace(0, length, CELLS + 1))
    return lambda: _fixed_step_bacteria(x, 10_000, level, length, model.s, model.beta, model.t_a, model.t_e) or 1e5


def c_library():
    """None without a C compiler."""
    if shutil.which("cc") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("scalar_walk.c"), f"{folder}/walk.so"
        subprocess.run(["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", built, "-lm"], check=True)
        return ctypes.CDLL(built)


def scalar_c(problem):
    """The direct loop and the teeth, or None without a C compiler."""
    if (library := c_library()) is None:
        return None
    slope, x, heading = _slopes(problem), np.linspace(0, problem.mesh.length, 50_000), np.ones(50_000)
    double, long = ctypes.c_double, ctypes.c_long

    def signal():
        sizes = problem.mesh.length, problem.model.s, 1 + np.abs(slope).max()
        return slope.ctypes, long(CELLS), *map(double, sizes)

    def direct():
        library.walk(x.ctypes, heading.ctypes, long(x.size), double(100), *signal())
        return x.size * 100

    def teeth():
        library.teeth(long(199), long(10_000), *signal())
        return 199 * 10_000 * 2

    return direct, teeth


def smoldyn(problem):
    """Two species with opposite drifts that convert into each other, in a uniform gradient; or None."""
    s = problem.model.s
    model = f"""dim 1
boundaries 0 0 {problem.mesh.length} r
species right left
drift right {s}
drift left {-s}
reaction turn_right right -> left 0.9
reaction turn_left left -> right 1.1
mol 2500 right u
mol 2500 left u
time_start 0
time_stop 10
time_step 0.01
end_file
"""
    return smoldyn_run(model, 5000 * 10)


def smoldyn_run(model, work):
    if importlib.util.find_spec("smoldyn") is None:
        return None

    def run():
        import smoldyn

        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "walk.txt").write_text(model)
            terminals = os.dup(1), os.dup(2)
            with open(os.devnull, "w") as nowhere:  # its C library prints the whole model
                os.dup2(nowhere.fileno(), 1)
                os.dup2(nowhere.fileno(), 2)
            smoldyn.Simulation.fromFile(Path(folder, "walk.txt"), "qt").runSim()
            ctypes.CDLL(None).fflush(None)
            for stream, terminal in enumerate(terminals, 1):
                os.dup2(terminal, stream)
                os.close(terminal)
        return work

    return run


def scipy_euler(problem):
    n, mesh = problem.mesh.n + 1, problem.mesh
    d = sparse.diags(central_diagonals(problem.bias(mesh.edges), problem.model.s / mesh.dx), [-1, 0, 1])
    step = (sparse.eye(2 * n) + 0.5 * sparse.bmat([[None, sparse.eye(n)], [d, -2 * sparse.eye(n)]])).tocsr()

    def run():
        state = np.concatenate([np.ones(n), np.zeros(n)])
        for _ in range(20_000):
            state = step @ state
        return 20_000

    return run


def py_pde(problem):
    """Its compiled forward Euler stepper, with compilation left out; or None."""
    if importlib.util.find_spec("pde") is None:
        return None
    import pde

    grid, s = pde.CartesianGrid([[0, problem.mesh.length]], problem.mesh.n), problem.model.s
    slope = pde.ScalarField(grid, problem.bias(problem.mesh.centres))
    equation = pde.PDE({"n": "u", "u": f"{s**2} * laplace(n) - {2 * s} * d_dx(g * n) - 2 * u"}, consts={"g": slope})
    start = pde.FieldCollection([pde.ScalarField(grid, 1), pde.ScalarField(grid, 0)])
    stepper = pde.EulerSolver(equation, backend="numba").make_stepper(start, 0.5)
    return lambda: (stepper(start.copy(), 0.0, 10_000.0), 20_000)[1]
