"""Kernels as plain Python, and when they are compiled."""

import json
import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
from scipy import sparse

import proxserve
from proxserve.solver.kernels import compile as compiling
from proxserve.solver.kernels import native
from proxserve.solver.kernels.lanes import _exponential
from proxserve.solver.kernels.path.follow import follow
from tests.support.models import LOSSES, PENALTIES, random_glm
from tests.support.processes import ROOT, alive, eventually

TINY = '{"kind": "lasso", "A": [[1, 0], [0, 2]], "b": [3, 0.1], "lambda": 1}'


def in_new_process(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)


def assert_same_without_machine_code(problem, solver, monkeypatch):
    compiled = proxserve.solve(problem, solver)
    monkeypatch.setattr(compiling, "PROCESS", compiling._Process(unhurried_seconds=np.inf, solves=-1))
    for kernel in compiling.KERNELS.values():
        monkeypatch.setattr(kernel, "native", None)
    plain = proxserve.solve(problem, solver)
    assert not any(kernel.native for kernel in compiling.KERNELS.values())
    assert plain.result.termination == compiled.result.termination
    assert plain.result.objective == pytest.approx(compiled.result.objective, rel=2e-6, abs=1e-9)
    return plain, compiled


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_plain_python_fits_the_same_model(loss, penalty, monkeypatch):
    problem = random_glm(loss, penalty, LOSSES.index(loss) + len(penalty), [(30, 6)])
    assert_same_without_machine_code(problem, {}, monkeypatch)
    assert compiling.PROCESS.seconds > 0


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("largest_gram", [3000, 0], ids=["gram", "sweeps"])
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "multinomial"])
def test_plain_python_follows_the_same_path(loss, largest_gram, layout, monkeypatch):
    monkeypatch.setattr("proxserve.solver.algorithms.following.LARGEST_GRAM", largest_gram)
    problem = random_glm(loss, "l1", 1, [(40, 6)]) | {"lambda_ratio": None, "path": {"count": 10, "min_ratio": 0.1}}
    problem["A"] = layout(sparse.csr_array(problem["A"]).toarray())
    plain, compiled = assert_same_without_machine_code(problem, {}, monkeypatch)
    np.testing.assert_allclose(plain.path["objectives"], compiled.path["objectives"], rtol=1e-6)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.json")), ids=lambda path: path.stem)
def test_plain_python_solves_every_example(example, monkeypatch):
    request = json.loads(example.read_text())
    assert_same_without_machine_code(request["problem"], request.get("solver", {}), monkeypatch)


def test_a_small_fit_loads_neither_the_compiler_nor_anything_of_the_server(tmp_path):
    rows = np.random.default_rng(0).standard_normal((60, 4))
    np.savetxt(tmp_path / "small.csv", rows, delimiter=",", header="a,b,c,y", comments="")
    arguments = ["fit", str(tmp_path / "small.csv"), "--target", "y", "--cv", "3", "--path", "10"]
    code = f"import sys; from service.cli import app; app({arguments}, standalone_mode=False); print(*sys.modules)"
    output = in_new_process(code, tmp_path / "cache").stdout
    assert "optimal" in output
    assert {"numba", "redis", "httpx", "scipy.optimize"}.isdisjoint(output.split())


def test_a_first_small_solve_waits_for_no_compiler_and_leaves_its_kernels_for_the_next(tmp_path):
    code = f"""
import proxserve
from proxserve.solver.kernels import compile
print(proxserve.solve({TINY}).result.objective, sum(bool(each.native) for each in compile.KERNELS.values()))
print(compile._BUILDER._process.pid if compile._BUILDER._process else 0)
"""
    objective, compiled, builder = in_new_process(code, tmp_path).stdout.split()
    assert (float(objective), compiled) == (pytest.approx(2.505), "0")
    builders = [each for each in psutil.process_iter() if each.pid == int(builder)]
    eventually(lambda: not any(map(alive, builders)), 120)
    objective, compiled, builder = in_new_process(code, tmp_path).stdout.split()
    assert (float(objective), builder) == (pytest.approx(2.505), "0")
    assert 0 < int(compiled) < len(compiling.KERNELS) / 3


def test_a_wait_for_the_compiler_is_announced_and_counts_against_no_time_limit(tmp_path):
    code = """
import time, numpy as np, proxserve
from proxserve.solver.kernels import compile
A, started = np.random.default_rng(0).standard_normal((100_000, 3)), time.monotonic()
result = proxserve.solve({"kind": "lasso", "A": A, "b": A[:, 0], "lambda": 1e9}).result
print(result.termination, result.seconds / (time.monotonic() - started))
"""
    done = in_new_process(code, tmp_path)
    assert done.stderr.count("Compiling the solver") == 1
    assert (done.stdout.split()[0], float(done.stdout.split()[1]) < 0.5) == ("optimal", True)


def test_a_built_kernel_compiles_for_no_other_input():
    compiling.build_all()
    assert len(compiling.KERNELS) > 10
    assert [name for name, kernel in compiling.KERNELS.items() if kernel.native._can_compile] == []


def test_a_change_to_a_callee_renews_the_cached_kernel_that_holds_it(monkeypatch):
    before, source = native._digest(follow), native._source
    monkeypatch.setattr(native, "_source", lambda module: source(module) + "#" * module.endswith(".cholesky"))
    assert native._digest(follow) != before


def test_the_compiled_exponential_is_accurate():
    points = np.linspace(-700, 700, 2001) + 0.123
    values = [_exponential(point) for point in points[:-1]]
    np.testing.assert_allclose(values, np.exp(points[:-1]), rtol=2e-13)
