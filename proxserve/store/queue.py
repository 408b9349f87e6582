"""The Celery queues. A message only wakes a solver process; the store then says which job is next."""

import logging
import os
from typing import Any

from celery import Celery
from kombu import Queue
from kombu.exceptions import KombuError
from kombu.transport import redis as kombu_redis
from redis import RedisError

from proxserve.store.primary import connection_options

SOLVE_TASK, FOLD_TASK = "proxserve.solve", "proxserve.fold"
JOB_QUEUE = "proxserve.jobs"
"""Also the key of the broker's list."""
MOST_MESSAGES = 32
"""In that list. If more processes are idle, recovery sends more."""
FOLD_QUEUE = "proxserve.folds"
"""Served last, so that helping with one job never holds up another that is waiting."""

log = logging.getLogger(__name__)


class _Channel(kombu_redis.Channel):  # type: ignore[misc]
    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        """Kombu reads a URL differently from redis-py, so it is given the store's own reading."""
        options = connection_options(self.connection.client.transport_options["redis_url"])
        self.connection_class = options["connection_class"]
        kombus = super()._connparams(asynchronous)
        return options | {name: kombus[name] for name in ("connection_class", "health_check_interval")}


class Transport(kombu_redis.Transport):  # type: ignore[misc]
    Channel = _Channel


class JobQueue:
    def __init__(self, redis_url: str) -> None:
        # These are some other program's, and Celery would put them before its configuration.
        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]
        self.celery = Celery("proxserve", set_as_current=False, fixups=[])
        self.celery.conf.update(
            broker_url="PROXSERVE_REDIS_URL",  # Only a name for its messages.
            broker_transport=f"{__name__}:Transport",
            broker_transport_options={
                "redis_url": redis_url,
                "queue_order_strategy": "priority",
                "priority_steps": [0],
                # Lost messages are sent again anyway, and an acknowledgement that failed would cost a process for good.
                "ack_emulation": False,
            },
            # Declaring one would write a key outside our prefix, which fails while Redis is full.
            task_queues=[Queue(name, routing_key=name, no_declare=True) for name in (JOB_QUEUE, FOLD_QUEUE)],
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
