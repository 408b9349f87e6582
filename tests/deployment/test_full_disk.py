"""A real, small file system, mounted where only the server sees it."""

import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests.support.api import ENDLESS, TINY, problem_details, random_lasso, saved
from tests.support.processes import Server, eventually

PRIVATELY = ["unshare", "--mount", "--map-root-user", "sh", "-c"]


def can_mount():
    with suppress(FileNotFoundError):
        return subprocess.run([*PRIVATELY, "mount -t tmpfs tmpfs /tmp"], capture_output=True).returncode == 0


@pytest.mark.skipif(not can_mount(), reason="this user cannot mount a private file system")
def test_a_full_disk_is_a_clear_error_and_leaves_nothing_half_written(tmp_path):
    (tmp_path / "data").mkdir()
    wrapper = [*PRIVATELY, 'mount -t tmpfs -o size=4m tmpfs data && exec "$@"', "-"]
    with Server(tmp_path, workers=1, wrapper=wrapper, checkpoint_seconds=0.05) as server:
        api, disk = server.api, Path(f"/proc/{server.popen.pid}/root{server.data}")

        def files():
            return {path for path in (disk / "blobs").rglob("*") if path.is_file()}

        kept = api.solve(random_lasso(40, 700))
        before, used = files(), api.read("/v1/usage")["stored_bytes"]
        too_large = saved(np.save, np.ones((1000, 300)))  # It fits once, but not again as a blob.
        for response in api.post("/v1/datasets", content=too_large), api.post("/v1/datasets", content=3 * too_large):
            assert "disk is full" in problem_details(response, 507)["detail"]
        problem_details(api.post("/v1/jobs", json={"problem": random_lasso(300, 1000)}), 507)
        assert (files(), api.read("/v1/usage")["stored_bytes"]) == (before, used)

        large_x = {"kind": "composite", "shape": [10**6], "terms": [{"type": "sum_squares", "b": 1}, {"type": "l1"}]}
        error = api.solve(large_x, ENDLESS | {"time_limit": 0.3})["error"]
        assert (error["status"], "disk is full" in error["detail"]) == (507, True)
        assert "its checkpoint could not be written" in server.output
        assert files() == before

        with suppress(OSError):
            (disk / "filler").write_bytes(bytes(2**22))
        accepted = []

        def refused():
            response = api.post("/v1/jobs", json={"problem": TINY})
            accepted.extend([response.json()] if response.is_success else [])
            return not response.is_success and problem_details(response, 507)

        assert "full" in eventually(refused)["detail"]
        assert api.ended(kept) == kept
        (disk / "filler").unlink()
        eventually(lambda: not refused())
        assert {api.ended(job)["status"] for job in accepted} == {"completed"}
