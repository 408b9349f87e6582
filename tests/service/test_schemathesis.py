"""Generated requests, valid and not, get no server error and no reply that breaks the OpenAPI document."""

import os
import subprocess
from pathlib import Path

from tests.support.api import TINY, Api
from tests.support.processes import PROGRAM, Server

CHECKS = """not_a_server_error status_code_conformance content_type_conformance response_headers_conformance
    response_schema_conformance ignored_auth""".split()  # noqa: SIM905
EXAMPLES, SEED = os.environ.get("SCHEMATHESIS_EXAMPLES", "4"), os.environ.get("SCHEMATHESIS_SEED", "1")
PHASES = os.environ.get("SCHEMATHESIS_PHASES", "examples,fuzzing")


def test_schemathesis_finds_nothing(tmp_path):
    with Server(tmp_path, api_keys="fuzzer:key", max_time_limit=0.2) as server, Api(server.url, "key") as api:
        real = {
            "job_id": api.solve(TINY)["id"],
            "dataset_id": api.upload(b"a,b\n1,x\n")["id"],
            "batch_id": api.batch({"problem": TINY})["id"],
        }
        command = [
            *(str(Path(PROGRAM).with_name("schemathesis")), "run", f"{server.url}/openapi.json", "--no-color"),
            *("--header", "Authorization: Bearer key", "--checks", ",".join(CHECKS), "--phases", PHASES),
            *("--max-examples", EXAMPLES, "--seed", SEED, "--generation-database", "none"),
            *("--suppress-health-check", "all"),
        ]
        environment = (
            os.environ
            | {"SCHEMATHESIS_HOOKS": str(Path(__file__).with_name("schemathesis_hooks.py")), "NO_PROXY": "*"}
            | real
        )
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        print(run.stdout, run.stderr)
        assert run.returncode == 0
        assert api.metric("jobs_submitted_total") > 10
        assert "Traceback" not in server.output
