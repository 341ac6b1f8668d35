import ast
import os
import random
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml

import chemcli
from chemcli.compiled.code_digest import code_digest
from chemcli.compiled.sources import imported_by, reachable_sources
from chemcli.micro import user_kernel
from chemcli.micro.flights import ecoli
from chemcli.micro.kernel_model import KernelModel
from tests.support import CHEMCLI, ROOT, assert_same_bits, command, problem_for

DIRECT = {
    "kind": "direct",
    "model": {"s": 0.01},
    "walkers": {"count": 5000},
    "times": 50,
    "seed": 1,
    "reference": False,
}


@pytest.mark.slow
def test_eight_cold_starts_from_a_read_only_install_and_then_no_compiling(tmp_path):
    Path("c.yaml").write_text(yaml.safe_dump(DIRECT))
    shutil.copytree(ROOT / "chemcli", "install/chemcli", ignore=shutil.ignore_patterns("__pycache__"))
    installed = sorted(Path("install").rglob("*"))
    # Root ignores the mode, so the test also checks that nothing was written there.
    for path in installed:
        path.chmod(0o555)
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_CACHE_DIR")}
    environment |= {"PYTHONPATH": str(tmp_path / "install"), "PYTHONDONTWRITEBYTECODE": "1", "TMPDIR": str(tmp_path)}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "c.yaml" / "cannot exist")}
    jobs = [
        subprocess.Popen([*CHEMCLI, "run", "c.yaml", "-o", f"{n}.h5"], env=environment, stdout=subprocess.DEVNULL)
        for n in range(8)
    ]
    assert [job.wait() for job in jobs] == [0] * 8
    assert sorted(Path("install").rglob("*")) == installed
    assert command("run", "c.yaml", "-o", "warm.h5", env=environment).returncode == 0
    cold, warm = [chemcli.open_result(f"{n}.h5") for n in range(8)], chemcli.open_result("warm.h5")
    assert max(each.attrs["kernels_compiled"] for each in cold) > warm.attrs["kernels_compiled"] == 0
    for each in cold:
        assert_same_bits(each, warm)
    for path in installed:
        path.chmod(0o755)


@pytest.mark.slow
def test_a_processor_without_vector_extensions_gives_the_same_results():
    cases = {
        "direct": {},
        "paper": {
            "kind": "coarse",
            "model": {"s": 1e-3},
            "walkers": {"scheme": "paper", "min_per_tooth": 100},
            "projective": {"M": 8},
        },
        "pde": {"kind": "pde"},
        "bacteria": {"model": {"name": "bacterial", "beta": 300}},
        "accurate": {"kind": "coarse", "model": {"s": 1e-3}, "tolerance": 0.1},
    }
    Path("c.yaml").write_text(yaml.safe_dump(DIRECT | {"cases": cases}))
    done = command("run", "c.yaml", "-o", "generic.h5", "--threads", 1, env=os.environ | {"NUMBA_CPU_NAME": "generic"})
    assert done.returncode == 0, done.stderr
    generic, native = chemcli.open_result("generic.h5").cases, chemcli.run("c.yaml", threads=1).cases
    for name in ("direct", "paper", "pde"):
        assert_same_bits(generic[name], native[name])
    for name in ("bacteria", "accurate"):
        np.testing.assert_allclose(generic[name]["density"], native[name]["density"], rtol=1e-6)


@pytest.mark.slow
def test_a_users_model_is_cached_until_something_that_it_uses_changes(tmp_path):
    Path("walker.py").write_text(
        "import constants\nfrom helpers import bias\n"
        "def turning_rate(y, S, slope, p):\n    return constants.RATE - bias(slope)\n"
    )
    Path("c.yaml").write_text(yaml.safe_dump(DIRECT | {"model": {"file": "walker.py", "s": 0.01}}))
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    unique = random.SystemRandom().random()  # so that an earlier run of this test has left nothing to find

    def run(rate, gain):
        Path("constants.py").write_text(f"RATE = {rate + unique / 1e9}\n")
        Path("helpers.py").write_text(f"def bias(slope):\n    return {gain} * slope\n")
        assert command("run", "c.yaml", "-o", "out.h5", "--force", env=environment).returncode == 0
        found = chemcli.open_result("out.h5")
        return found.attrs["kernels_compiled"] > 0, found["density"].tobytes()

    first, again, other_rate, other_gain = run(1, 1), run(1, 1), run(2, 1), run(1, 2)
    assert [each[0] for each in (first, again, other_rate, other_gain)] == [True, False, True, True]
    assert first[1] == again[1]
    assert len({first[1], other_rate[1], other_gain[1]}) == 3


def test_stored_models_keep_their_own_code_in_one_process(monkeypatch):
    def rate_of(constant):
        Path("walker.py").write_text(f"def turning_rate(y, S, slope, p):\n    return {constant} + 0 * S\n")
        problem = problem_for(kind="direct", walkers={"count": 1}, model={"file": "walker.py"})
        return KernelModel(problem).rates(np.zeros(1), np.zeros(1))[0, 0]

    assert [rate_of(1.25), rate_of(2.5)] == [1.25, 2.5]
    user_kernel.compile_model.cache_clear()
    monkeypatch.setattr(user_kernel.numba, "cfunc", None)
    assert [rate_of(2.5), rate_of(1.25)] == [2.5, 1.25]


def test_what_cannot_be_described_is_not_cached():
    table, unknown = np.arange(3.0), object()
    before = code_digest(lambda x: table[x])
    table[0] = 1
    assert before not in (None, code_digest(lambda x: table[x]))
    assert code_digest(lambda x: unknown) is None


def test_the_fingerprint_finds_the_imports_that_python_does():
    for source in (ROOT / "chemcli").rglob("*.py"):
        statements = ast.parse(source.read_text(encoding="utf-8")).body
        assert not any(isinstance(each, ast.ImportFrom) and each.level for each in statements)
        names = [f"{s.module}.{a.name}" for s in statements if isinstance(s, ast.ImportFrom) for a in s.names]
        names += [alias.name for each in statements if isinstance(each, ast.Import) for alias in each.names]
        assert {name for name in names if name.startswith("chemcli")} <= set(imported_by(source)), source
    reached = {source.name for source in reachable_sources([ecoli.__name__])}
    assert {"ecoli.py", "lane_math.py", "lanes.py", "arrays.py"} <= reached
