"""Rates, retention and names. A worker would only slow these down, so there is none."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import numpy as np
import pytest

from tests.support.api import TINY, Api, problem_details, saved
from tests.support.cluster import Cluster, needs_redis
from tests.support.processes import eventually
from tests.support.stores import keys_in

pytestmark = needs_redis


def test_a_tenants_rate_holds_over_all_apis_and_spares_the_others(tmp_path):
    with Cluster(tmp_path, api_keys="a:one,b:two", max_requests_per_second=3) as cluster:
        cluster.redis()
        urls = [cluster.api(name).client.base_url for name in ("first", "second")]
        flooders, other = (
            [cluster.enter_context(Api(url, "one")) for url in urls],
            cluster.enter_context(Api(urls[0], "two")),
        )
        assert all(api.get("/healthz").is_success for api in flooders)

        def refusal():
            """Four requests, of which each API sees two."""
            with ThreadPoolExecutor(4) as pool:
                replies = list(pool.map(lambda api: api.get("/v1/jobs"), 2 * flooders))
            refused = [reply for reply in replies if not reply.is_success]
            return len(refused) == 1 and refused[0]

        refused = eventually(refusal)
        assert "3 requests a second" in problem_details(refused, 429)["detail"]
        assert refused.headers["retry-after"] == "1"
        assert other.get("/v1/jobs").is_success
        eventually(lambda: flooders[0].get("/v1/jobs").is_success)


def test_records_expire_but_nothing_that_is_in_use(tmp_path):
    settings = {"job_retention_seconds": 1, "dataset_retention_seconds": 2, "allowed_hosts": "Solver.example:8000"}
    with Cluster(tmp_path, **settings) as cluster:
        cluster.redis()
        api = cluster.api().client
        assert api.get("/v1/jobs", headers={"Host": "solver.example"}).is_success
        used, unused = (api.upload(saved(np.save, np.full((2, 400), value))) for value in (1.0, 2.0))
        body = {"problem": TINY | {"A": {"dataset": used["id"]}}}
        batch = api.expect(202, "POST", "/v1/batches", json={"jobs": 2 * [body]}, headers={"Idempotency-Key": "k"})
        early, late = batch["jobs"]
        early, alone = api.cancel(early), api.cancel(api.submit(TINY))
        kept_for = datetime.fromisoformat(alone["expires_at"]) - datetime.fromisoformat(alone["finished_at"])
        assert (kept_for.total_seconds(), late["expires_at"]) == (pytest.approx(1), None)

        def is_gone(path):
            return api.get(path).status_code == 404

        eventually(
            lambda: (
                api.post("/v1/jobs?dry_run=true", json=body).raise_for_status()
                and is_gone(f"/v1/datasets/{unused['id']}")
            )
        )
        assert api.read(f"/v1/datasets/{used['id']}")["expires_at"] > used["expires_at"]
        eventually(lambda: is_gone(alone["links"]["self"]) and is_gone(f"/v1/datasets/{used['id']}"))
        assert api.read(batch["links"]["self"])["jobs"] == [early, late]
        eventually(lambda: len(list(tmp_path.rglob("*.npy"))) == 1)
        assert api.post("/v1/jobs?dry_run=true", json=api.read(late["links"]["request"])).is_success

        api.cancel(late)
        eventually(lambda: is_gone(batch["links"]["self"]) and not list(tmp_path.rglob("*.npy")))
        assert api.read("/v1/usage")["stored_bytes"] == 0
        lasting = {"bytes", "clock", "datasets:count", "jobs:count", "stats", "tenants", "turns"}
        eventually(lambda: keys_in(cluster.redis_url) <= lasting)
