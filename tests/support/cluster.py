"""The roles as separate processes with folders of their own, against Debian's redis-server and a local S3."""

import os
import shutil
import sys
from contextlib import ExitStack, suppress
from xml.etree import ElementTree

import httpx
import pytest
from obstore.store import S3Store
from redis import Redis

from tests.support.api import Api
from tests.support.processes import PROGRAM, Process, clean_environment, eventually, free_port

needs_redis = pytest.mark.skipif(
    not shutil.which("redis-server") and not os.environ.get("CI"), reason="redis-server is not installed"
)
# With these, no client looks for credentials anywhere else.
FAKE_AWS = {"AWS_ACCESS_KEY_ID": "fake", "AWS_SECRET_ACCESS_KEY": "fake", "AWS_REGION": "us-east-1"}
NO_METADATA = {"AWS_EC2_METADATA_DISABLED": "true"}


def status_of(url):
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False).status_code


class Cluster(ExitStack):
    def __init__(self, folder, **settings):
        super().__init__()
        self.folder, self.redis_port, self.variables = folder, free_port(), {}
        self.redis_url = f"redis://127.0.0.1:{self.redis_port}/0"
        self.settings = {"redis_url": self.redis_url, "blob_url": folder / "blobs", "log_level": "info", **settings}
        self.processes = []

    def start(self, name, command, **settings):
        home = self.folder / name
        home.mkdir(exist_ok=True)
        environment = clean_environment(**self.settings | settings) | self.variables
        self.processes.append(self.enter_context(Process(command, home, environment)))
        self.callback(self.processes[-1].kill)  # An orderly stop takes a worker two seconds.
        return self.processes[-1]

    def redis(self, *more, name="redis", port=None):
        options = f"--port {port or self.redis_port} --bind 127.0.0.1 --appendonly yes --appendfsync always"
        process = self.start(name, ["redis-server", *options.split(), "--save", "", *map(str, more)])
        process.wait_for("Ready to accept connections")
        process.client = self.enter_context(Redis("127.0.0.1", port or self.redis_port, decode_responses=True))
        return process

    def bucket(self):
        port = free_port()
        self.variables |= FAKE_AWS | NO_METADATA | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}"}
        self.bucket_url, self.settings["blob_url"] = f"http://127.0.0.1:{port}/arrays", "s3://arrays/proxserve"
        process = self.start("s3", [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)])
        eventually(lambda: status_of(self.bucket_url))
        httpx.put(self.bucket_url, trust_env=False).raise_for_status()
        self.s3_client = S3Store(
            "arrays", endpoint=f"http://127.0.0.1:{port}", client_options={"allow_http": True}, **FAKE_AWS
        )
        return process

    def objects(self):
        listing = ElementTree.fromstring(httpx.get(self.bucket_url, trust_env=False).content)
        return [key.text for key in listing.findall(".//{*}Key")]

    def start_api(self, name, port):
        return self.start(name, [PROGRAM, "api", "--port", str(port)])

    def api(self, name="api"):
        process = self.start_api(name, 0)
        url = process.wait_for(r"listening at (\S+)\n")[1]
        process.client = self.enter_context(Api(url))
        return process

    def worker(self, name="worker", processes=1, **settings):
        """It is not yet ready."""
        return self.start(name, [PROGRAM, "worker", "--workers", str(processes)], threads=1, **settings)

    def lines(self):
        return [line for process in self.processes for line in process.lines()]
