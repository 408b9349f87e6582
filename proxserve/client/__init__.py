"""Solving on a server. Nothing here loads Numba, Redis or FastAPI."""

from proxserve.client.answers import RemoteAnswer
from proxserve.client.asynchronous import AsyncClient
from proxserve.client.blocking import Client
from proxserve.client.errors import Refused, ServiceError, StillRunning, Unreachable

__all__ = ["AsyncClient", "Client", "Refused", "RemoteAnswer", "ServiceError", "StillRunning", "Unreachable"]
