"""`proxserve solve`, and what all solving commands share: exit codes, outputs and Ctrl-C."""

import bz2
import gzip
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.api import ENDLESS, TINY, random_lasso
from tests.support.pages import run_snippet, snippets
from tests.support.processes import PROGRAM, ROOT, clean_environment, eventually

TEXT = json.dumps(TINY)
MODEL = """NAME DIET
ROWS
 N COST
 G PROTEIN
COLUMNS
 BEANS COST 2 PROTEIN 1
 RICE COST 3 PROTEIN 1
RHS
 RHS PROTEIN 4
ENDATA
"""


def written(content, name="problem.json"):
    Path(name).write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return name


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"problem": TINY, "solver": None, "name": "mine", "priority": "low"}).encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
        bz2.compress(f"\r\n {TEXT}".encode()),
    ],
    ids=["submission", "bom", "utf-16", "utf-16 without a bom", "gzip", "bzip2"],
)
def test_json_is_read_however_it_was_saved(here, content):
    for found in here.json("solve", written(content, "unnamed")), here.json("solve", "-", stdin=content):
        assert found["solution"]["x"] == pytest.approx([2, 0])


def test_models_are_solved_with_their_names(anywhere):
    done = anywhere("solve", written(gzip.compress(MODEL.encode()), "diet.mps.gz"))
    assert "2 variables and 1 constraint" in done.stderr
    assert ["BEANS", "4"] in [line.split() for line in done.stdout.splitlines()]
    np.savez("program.npz", P=np.eye(2), q=[-1.0, -2.0])
    assert anywhere.json("solve", "program.npz")["solution"]["x"] == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("problem", "flags", "code", "termination"),
    [
        (random_lasso(), ["--method", "fista", "--max-iter", "1"], 3, "iteration_limit"),
        ({"kind": "quadratic_program", "A": [[1]], "l": 1, "upper": 0}, [], 4, "infeasible"),
        ({"kind": "quadratic_program", "q": [1], "upper": 0}, [], 5, "unbounded"),
        ({"kind": "prox", "point": [3, 1], "terms": [{"type": "l0"}]}, [], 0, "stationary"),
    ],
)
def test_the_exit_code_tells_how_it_ended(there, problem, flags, code, termination):
    document = {"problem": problem, "solver": {"max_iter": 10_000}}
    assert there("solve", written(document), *flags, code=code).stdout.split()[1].rstrip(":") == termination


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "problem.json is not valid JSON: it is empty"),
        (b'{"kind": "lasso",\n "A": }', "at line 2, column 7"),
        (b'{"name": "caf\xe9"}', "not valid utf-8 at byte 13"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "damaged or cut short"),
        (b"[" * 100_000, "cannot be read as JSON"),
        ([1], "should hold"),
        ({"problem": 1}, "/problem: problem should be a JSON object"),
        ({"problem": TINY, "solvr": {}}, "did you mean 'solver'"),
        (TINY | {"b": [1, None]}, "/problem/b/1: the value is missing"),
        (TINY | {"A": {"dataset": "ds_1"}}, "there is no dataset"),
        (TINY | {"\x1b[2J": 1}, r"/problem/\x1b[2J: unknown field"),
    ],
    ids=range(11),
)
def test_bad_json_is_one_line(anywhere, content, message):
    assert message in anywhere.refusal("solve", written(content))


def test_other_bad_input_is_one_line(here):
    name = written(TINY)
    assert "cannot read absent.json: No such file" in here.refusal("solve", "absent.json")
    assert "see `proxserve fit`" in here.refusal("solve", written(b"a,b\n1,2\n", "table.csv"))
    assert "/solver/tol: tol should be" in here.refusal("solve", name, "--tol", -1)
    assert "needs a server" in here.refusal("solve", name, "--detach")
    assert "needs a server" in here.refusal("solve", name, "--warm-start", "job_1")
    assert "not a server's URL" in here.refusal("solve", name, "--url", "ftp://nowhere")


@pytest.mark.parametrize(
    ("flag", "path", "message"),
    [
        ("--output", "absent/x.csv", "cannot write absent/x.csv"),
        ("--output", "folder.csv", "Is a directory"),
        ("--output", "x.txt", "should end in .csv, .json or .npz"),
        ("--output", "./problem.json", "is the input"),
        ("--plot", "absent/x.png", "cannot write"),
    ],
)
def test_outputs_are_checked_before_the_solve(here, flag, path, message):
    Path("folder.csv").mkdir()
    assert message in here.refusal("solve", written({"problem": random_lasso(), "solver": ENDLESS}), flag, path)


def test_a_refusal_keeps_an_earlier_output_and_a_full_disk_keeps_the_rest(here):
    Path("x.csv").write_text("earlier")
    here.refusal("solve", written(TINY | {"lambda": -1}), "-o", "x.csv")
    assert Path("x.csv").read_text() == "earlier"
    Path("full.npz").symlink_to("/dev/full")
    done = here("solve", written(TINY), "-o", "full.npz", "-o", "x.csv", code=1)
    assert "cannot write full.npz: No space left" in done.stderr
    assert ("optimal" in done.stdout, Path("x.csv").read_text()) == (True, "name,x\n0,2.0\n1,0.0\n")


@pytest.mark.parametrize("example", ["churn", "ratings", "robust_pca"])
def test_here_and_there_give_what_the_server_replies(here, there, api, example):
    file, suffixes = ROOT / "examples" / f"{example}.json", ("csv", "json", "npz")
    local = here.json("solve", file, *(f"--output=here.{suffix}" for suffix in suffixes))
    remote = there.json("solve", file, *(f"--output=there.{suffix}" for suffix in suffixes))
    replies = {suffix: api.get(f"/v1/jobs/{remote['id']}/solution", params={"format": suffix}) for suffix in suffixes}
    assert (local.keys(), local["id"]) == (remote.keys(), None)
    with np.load(written(replies["npz"].content, "reply.npz")) as arrays:
        for place in "here", "there":
            assert Path(f"{place}.csv").read_bytes() == replies["csv"].content
            assert json.loads(Path(f"{place}.json").read_text()) == replies["json"].json() == local["solution"]
            with np.load(f"{place}.npz") as saved:
                np.testing.assert_equal(dict(saved), dict(arrays))


def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_best_point(folder):
    problem = random_lasso()
    command = [PROGRAM, "solve", written({"problem": problem, "solver": ENDLESS}), "--json", "-o", "best.json"]
    screen, terminal = pty.openpty()
    env = clean_environment() | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=env, preexec_fn=_heed_ctrl_c
    ) as process:
        os.close(terminal)
        try:
            eventually(lambda: b"iteration" in os.read(screen, 2**16))
            process.send_signal(signal.SIGINT)
            job = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
            os.close(screen)
    assert (process.returncode, job["status"], job["result"]["termination"]) == (130, "cancelled", "cancelled")
    assert json.loads(Path("best.json").read_text()) == job["solution"]
    assert job["result"]["objective"] < np.sum(np.square(problem["b"])) / 2


def _heed_ctrl_c():
    """A shell starts background jobs with it ignored, and children inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def test_no_help_loads_anything_heavy():
    script = """if True:
        import sys, typer
        from service.cli import app
        for words in [], *([name] for name in typer.main.get_command(app).commands):
            assert app([*words, "--help"], standalone_mode=False) == 0
        print(*sys.modules, file=sys.stderr)"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "--target" in done.stdout
    assert {"numpy", "pydantic", "rich", "httpx", "polars", "redis", "fastapi"} & {*done.stderr.split()} == set()


def test_the_docs_run(server, folder):
    output = run_snippet("".join(snippets("command-line.md", "sh", server)), server, folder)
    assert output.count("optimal") == 2
    assert {"model.csv", "model.png", "factors.npz"} <= {path.name for path in folder.iterdir()}
