"""The webhooks of ended jobs, until each is delivered or given up."""

import base64
import secrets
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import orjson

from proxserve.schema.jobs.webhooks import SECRET_PREFIX, Delivery, Webhook
from proxserve.store.connection import Connection, own


class Due(NamedTuple):
    tenant: str
    job_id: str
    webhook: Webhook


class Outbox:
    def __init__(self, connection: Connection) -> None:
        self._redis, self._call = connection.redis, connection.call

    def take(self, busy: Mapping[str, int], most: int, lease_seconds: float) -> list[Due]:
        """Up to `most` for each tenant, less those that it is `busy` with. Unreported, they are due again later."""
        taken = self._call("take_webhooks", orjson.dumps(dict(busy)), most, int(lease_seconds * 1000))
        return [Due(tenant, job_id, Webhook.model_validate_json(webhook)) for tenant, job_id, webhook in taken]

    def report(self, job_id: str, attempt: int, error: str | None, retry_after: float | None = None) -> Delivery:
        delivery = Delivery(status="failed" if error else "delivered", attempts=attempt, error=error)
        outcome: str = delivery.status
        if retry_after is not None:
            delivery.status, outcome = "pending", "retried"
            delivery.next_attempt_at = datetime.now(UTC) + timedelta(seconds=retry_after)
        delay = int((retry_after or 0) * 1000)
        self._call("report_webhook", job_id, attempt, delivery.model_dump_json(), outcome, delay)
        return delivery

    def secret(self, tenant: str) -> str:
        """Made on first use."""
        key, unused = own(tenant, "webhook-secret"), SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
        return str(self._redis.get(key) or self._redis.set(key, unused, nx=True, get=True) or unused)
