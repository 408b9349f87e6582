"""Running what the docs show against a test's server."""

import os
import re
import subprocess
from pathlib import Path

from tests.support.processes import PROGRAM, ROOT, clean_environment


def aimed_at(server, text):
    return re.sub("(http://)?localhost:8000", server.url, text)


def snippets(page, language, server):
    return re.findall(rf"```{language}\n(.*?)```", aimed_at(server, (ROOT / "docs" / page).read_text()), re.S)


def run_snippet(snippet, server, folder):
    command = ["bash", "-euo", "pipefail", "-c", aimed_at(server, snippet)]
    env = clean_environment() | {"PATH": f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}", "NO_COLOR": "1"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
