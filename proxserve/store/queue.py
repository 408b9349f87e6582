"""The Celery queues. A message only wakes a solver process; the store then says which job is next."""

import logging
import ssl
from urllib.parse import parse_qs, urlsplit

from celery import Celery
from kombu import Queue
from kombu.exceptions import KombuError
from redis import RedisError

from proxserve.store.connection import TIMEOUT_SECONDS

SOLVE_TASK, FOLD_TASK = "proxserve.solve", "proxserve.fold"
JOB_QUEUE = "proxserve.jobs"
"""Also the key of the broker's list."""
MOST_MESSAGES = 32
"""In that list. If more processes are idle, recovery sends more."""
FOLD_QUEUE = "proxserve.folds"
"""Served last, so that helping with one job never holds up another that is waiting."""

log = logging.getLogger(__name__)


class JobQueue:
    def __init__(self, redis_url: str) -> None:
        self.celery = Celery("proxserve", set_as_current=False, fixups=[])
        self.celery.conf.update(
            # Unlike broker_url, these two are not overridden by another project's CELERY_BROKER_URL.
            broker_read_url=_broker_url(redis_url),
            broker_write_url=_broker_url(redis_url),
            broker_use_ssl=_tls_options(redis_url),
            broker_transport_options={
                "queue_order_strategy": "priority",
                "priority_steps": [0],
                # Lost messages are sent again anyway, and an acknowledgement that failed would cost a process for good.
                "ack_emulation": False,
                "socket_timeout": TIMEOUT_SECONDS,
                "socket_connect_timeout": TIMEOUT_SECONDS,
            },
            task_queues=[Queue(name, routing_key=name) for name in (JOB_QUEUE, FOLD_QUEUE)],
            task_default_queue=JOB_QUEUE,
            task_ignore_result=True,
            task_publish_retry_policy={"max_retries": 1, "interval_start": 0, "interval_step": 0},
        )

    def wake(self, processes: int) -> None:
        """Never fails: the jobs are already recorded, and recovery sends what is missing."""
        try:
            for _ in range(processes):
                self.celery.send_task(SOLVE_TASK, queue=JOB_QUEUE, ignore_result=True)
        except (KombuError, RedisError, OSError) as error:
            log.warning("no worker could be woken yet: %s", error)

    def call_for_help(self, job_id: str) -> None:
        """Never fails: the job's own worker does the folds that nobody takes."""
        try:
            self.celery.send_task(FOLD_TASK, (job_id,), queue=FOLD_QUEUE, ignore_result=True)
        except (KombuError, RedisError, OSError) as error:
            log.warning("job %s could not call for help: %s", job_id, error)


def _broker_url(redis_url: str) -> str:
    """Kombu spells a Unix socket and its database differently from redis-py."""
    parts = urlsplit(redis_url)
    database = parse_qs(parts.query).get("db", [parts.path.strip("/") if parts.scheme != "unix" else ""])[0] or "0"
    if parts.scheme == "unix":
        return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={database}"
    return f"{parts.scheme}://{parts.netloc}/{database}"


def _tls_options(redis_url: str) -> dict[str, object] | None:
    """The URL's `ssl_*` parameters. Left to itself, Kombu would not verify the server."""
    parts = urlsplit(redis_url)
    if parts.scheme != "rediss":
        return None
    given = {name: values[0] for name, values in parse_qs(parts.query).items() if name.startswith("ssl_")}
    return {"ssl_cert_reqs": ssl.CERT_REQUIRED, **given}
