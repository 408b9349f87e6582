"""The snippets of docs/clients.md run as they are written."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.pages import run_snippet, snippets

PACKAGE = Path(__file__).with_name("node")


@pytest.fixture
def project(tmp_path):
    """A folder with the Node packages, which are installed once for each version of package.json."""
    if not shutil.which("npm"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Node and npm")
    wanted, installed = PACKAGE / "package.json", PACKAGE / "node_modules/.installed"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        options = "--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"
        subprocess.run(["npm", "install", *options], cwd=PACKAGE, check=True, timeout=300)
        shutil.copy(wanted, installed)
    (tmp_path / "node_modules").symlink_to(installed.parent)
    shutil.copy(wanted, tmp_path)
    return tmp_path


@pytest.mark.parametrize("number", [0, 1])
def test_python(server, capsys, number):
    exec(snippets("clients.md", "python", server)[number], {})
    assert capsys.readouterr().out.startswith("optimal")


def test_curl(server, tmp_path):
    job = json.loads(run_snippet(snippets("clients.md", "sh", server)[0], server, tmp_path))
    assert job["solution"]["x"] == pytest.approx([2, 0])


def test_a_generated_typescript_client_compiles_strictly_and_solves(server, project):
    shutil.copy(PACKAGE / "types.ts", project)
    (project / "solve.ts").write_text(*snippets("clients.md", "ts", server))
    output = run_snippet(snippets("clients.md", "sh", server)[1], server, project)
    assert "optimal [ 'age', 'bmi' ] [" in output


def test_fetch_and_event_source(server, project):
    (script,) = snippets("clients.md", "js", server)
    (project / "page.js").write_text(f'import {{ EventSource }} from "eventsource";\n{script}')
    first, *_, last = run_snippet("node page.js", server, project).splitlines()
    assert first == "0 4.505"
    assert json.loads(last.removeprefix("optimal ")) == pytest.approx([2, 0], abs=1e-2)
