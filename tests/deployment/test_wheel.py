"""The Dockerfile's steps, without Docker: a wheel from only the files it copies, kernels compiled ahead, then a run."""

import re
import shutil
import subprocess
import sys
import sysconfig
import venv

import numpy as np
from numba.core.caching import UserProvidedCacheLocator
from scipy import sparse

from tests.support.api import random_lasso, saved
from tests.support.processes import ROOT, Server


def install_from_the_files_that_the_image_copies(folder):
    source, environment = folder / "source", folder / "environment"
    source.mkdir()
    for line in re.findall(r"^COPY (?!--from)(.*) \S+$", (ROOT / "Dockerfile").read_text(), re.M):
        for name in line.split():
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "--target", "wheel"], cwd=source, check=True)
    (wheel,) = source.glob("dist/*.whl")
    venv.create(environment)
    python = environment / "bin" / "python"
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", python, "install", "--no-index", "--no-deps", wheel], check=True
    )
    shutil.rmtree(source)
    # Borrows the dependencies. The checkout stays out of reach, since .pth files are not followed twice.
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return environment / "bin"


def lend_compiled_kernels(environment, cache):
    """All but one, which saves a minute. Numba knows a source file by its content."""
    (packages,) = environment.glob("lib/*/site-packages")
    for path in (ROOT / "proxserve/solver/kernels").rglob("*.nb?"):
        source = packages / path.parents[1].relative_to(ROOT) / "any.py"
        folder = cache / UserProvidedCacheLocator.get_suitable_cache_subpath(str(source))
        folder.mkdir(parents=True, exist_ok=True)
        if not path.name.startswith("moments.plain_moments_sparse"):
            shutil.copy(path, folder)


def test_the_installed_wheel_runs_outside_the_checkout_and_never_compiles_again(tmp_path, monkeypatch):
    programs, cache = install_from_the_files_that_the_image_copies(tmp_path), tmp_path / "kernels"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    lend_compiled_kernels(programs.parent, cache)
    (warm_up,) = re.findall(r"^RUN python (-m .*)$", (ROOT / "Dockerfile").read_text().rpartition("FROM")[2], re.M)
    subprocess.run([programs / "python", *warm_up.split()], cwd=tmp_path, check=True)
    compiled = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}
    assert any(path.name.startswith("moments.plain_moments_sparse") for path in compiled)

    with Server(tmp_path, program=str(programs / "proxserve"), workers=1) as server:
        assert server.child("worker").cmdline()[0].startswith(str(programs))
        assert all(
            server.api.get(path).is_success for path in ("/", "/console/vendor/core.js", "/swagger/swagger-ui.css")
        )
        problem = random_lasso(200, 50, fit_intercept=True)
        uploaded = {
            "dataset": server.api.upload(saved(sparse.save_npz, sparse.csr_array(np.array(problem["A"]))))["id"]
        }
        for A in problem["A"], uploaded:
            assert server.api.solve(problem | {"A": A})["result"]["termination"] == "optimal"
    assert {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")} == compiled
