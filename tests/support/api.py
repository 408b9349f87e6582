"""A client with the few shorthands that tests share."""

import io
import json

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

TINY = {"kind": "lasso", "A": [[1, 0], [0, 2]], "b": [3, 0.1], "lambda": 1}
ENDLESS = {"method": "fista", "tol": 0, "max_iter": 10**12}
WAIT = {"Prefer": "wait=60"}


def random_lasso(rows=30, columns=12, seed=0, **fields):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns))
    b = A[:, :3].sum(axis=1) + 0.1 * rng.standard_normal(rows)
    return {"kind": "lasso", "A": A.tolist(), "b": b.tolist(), "lambda_ratio": 0.05, **fields}


def saved(save, *arrays, **named):
    """The bytes that a NumPy or SciPy `save` function writes."""
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def strict_json(response):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(response.content, parse_constant=refuse)


def problem_details(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    details = strict_json(response)
    assert details["status"] == status
    assert details["title"]
    assert len(response.content) < 10_000
    return details


class Api(httpx.Client):
    def __init__(self, url, key=None):
        super().__init__(base_url=url, timeout=90, trust_env=False, headers=key and {"Authorization": f"Bearer {key}"})

    def expect(self, status, method, path, **options):
        response = self.request(method, path, **options)
        assert response.status_code == status, response.text
        return strict_json(response)

    def read(self, path, **params):
        return self.expect(200, "GET", path, params=params)

    def submit(self, problem, solver=None, **fields):
        return self.expect(202, "POST", "/v1/jobs", json={"problem": problem, "solver": solver or {}, **fields})

    def solve(self, problem, solver=None, **fields):
        return self.solve_request({"problem": problem, "solver": solver or {}, **fields})

    def solve_request(self, body):
        return self.expect(200, "POST", "/v1/jobs?include=solution", json=body, headers=WAIT)

    def ended(self, job):
        return self.expect(200, "GET", job["links"]["self"], params={"include": "solution"}, headers=WAIT)

    def iterating(self, job, attempt=1):
        """The job, if this attempt is under way."""
        now = self.read(job["links"]["self"])
        return now if now["status"] == "running" and now["attempt"] == attempt and now["progress"] else None

    def cancel(self, job):
        assert self.post(job["links"]["cancel"]).status_code in (200, 202)
        return self.ended(job)

    def batch(self, *bodies, **fields):
        return self.expect(202, "POST", "/v1/batches", json={"jobs": bodies, **fields})

    def metric(self, name, **labels):
        """Summed over the series that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics").raise_for_status().text)
        samples = (sample for family in families for sample in family.samples if sample.name == f"proxserve_{name}")
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def cancel_all(self):
        for status in "queued", "running":
            for job in self.read("/v1/jobs", status=status, limit=1000)["items"]:
                self.cancel(job)

    def upload(self, content, **params):
        return self.expect(201, "POST", "/v1/datasets", content=content, params=params)

    def events(self, job, **headers):
        with self.stream("GET", job["links"]["events"], headers=headers) as response:
            assert response.headers["content-type"].startswith("text/event-stream")
            event = {}
            for line in response.iter_lines():
                if line and not line.startswith(":"):
                    field, _, value = line.partition(": ")
                    event[field] = json.loads(value) if field == "data" else value
                elif event:
                    yield event
                    event = {}
