"""`proxserve serve`: the store, the API and the worker of production, supervised on one machine."""

import signal
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from redis import RedisError

from proxserve.runtime.logs import configure_logging
from proxserve.runtime.settings import Settings
from proxserve.store.store import Store
from service.launch.children import Child, environment, python_module
from service.launch.embedded import Syncer, embedded_store, store_log
from service.launch.preflight import listen_safely, require_blob_store, require_fit_redis
from service.launch.probes import api_answers
from service.launch.resources import CannotStart, lock_folder, require_writable, url_of

POLL_SECONDS = 0.05
STOP_SECONDS = 60
FIRST_REQUEST = '{"problem": {"kind": "lasso", "A": [[1, 0], [0, 2]], "b": [3, 0.1], "lambda": 1}}'
"""Written out, since loading the catalog for its example would slow every start."""


class _Stopping(Exception):
    pass


class Launcher:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings.model_copy(update={"data_dir": settings.data_dir.resolve()})
        if memory := settings.container_memory_bytes:  # Here the API knows what its worker has.
            self._settings.max_memory_bytes = memory
        self._children: list[Child] = []
        self._signalled, self._interrupts = False, 0
        self._sync_store: Callable[[], None] = lambda: None
        self._forget_workers: Callable[[], None] = lambda: None

    def run(self) -> None:
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # Respects nohup.
                signal.signal(number, self._on_signal)
        settings = self._settings
        configure_logging(settings.log_level, settings.log_format)
        with ExitStack() as stack, suppress(_Stopping):
            listener = stack.enter_context(listen_safely(settings))
            if settings.redis_url is None:
                self._start_embedded_store(stack)
            else:
                require_fit_redis(settings.redis_url, must_answer=True)
            require_blob_store(settings)
            self._start_roles(stack, listener)
            url = url_of(listener)
            self._supervise_until(lambda: api_answers(url, "/readyz"))
            print(self._banner(url + settings.root_path), flush=True)
            self._supervise_until(lambda: False)

    def _on_signal(self, number: int, _: object) -> None:
        self._signalled = True
        self._interrupts += number == signal.SIGINT

    def _start_embedded_store(self, stack: ExitStack) -> None:
        settings = self._settings
        lock = stack.enter_context(lock_folder(settings.data_dir))
        store, settings.redis_url = stack.enter_context(embedded_store(settings.data_dir, lock, settings.fsync))
        stack.callback(self._stop, [store])
        store.start()
        require_writable(settings.blob_dir)
        records = Store(settings)

        def forget_workers() -> None:
            """Only this launcher's worker uses the embedded store, so its jobs need not wait for their leases."""
            records.presence.clear()
            records.leases.revoke_all()

        def loaded() -> bool:
            if not store.running:
                raise CannotStart(f"the embedded store did not start; see {store_log(settings.data_dir)}")
            try:
                forget_workers()
            except RedisError:
                return False
            return True

        self._supervise_until(loaded)
        self._children.append(store)
        self._sync_store, self._forget_workers = Syncer(settings.data_dir), forget_workers

    def _start_roles(self, stack: ExitStack, listener: socket.socket) -> None:
        settings, descriptor = self._settings, listener.fileno()
        api = Child("API", python_module("service.server", str(descriptor)), environment(settings, 1), (descriptor,))
        worker = Child("worker", python_module("worker"), environment(settings, settings.threads_per_worker))
        worker.on_death = self._on_worker_death
        stack.callback(self._stop, [api, worker])
        print("proxserve is starting; the first start compiles the solver, which takes up to a minute", flush=True)
        for child in worker, api:
            child.start()
            self._children.append(child)

    def _on_worker_death(self) -> None:
        with suppress(RedisError):
            self._forget_workers()

    def _supervise_until(self, reached: Callable[[], bool]) -> None:
        while not reached():
            if self._signalled:
                raise _Stopping
            for child in self._children:
                child.revive()
            self._sync_store()
            time.sleep(POLL_SECONDS)

    def _stop(self, children: list[Child]) -> None:
        """A further Ctrl-C cuts the wait short."""
        for child in children:
            child.ask_to_stop()
        deadline, before = time.monotonic() + max(STOP_SECONDS, self._settings.grace_seconds + 5), self._interrupts
        while any(child.running for child in children) and time.monotonic() < deadline and self._interrupts == before:
            self._sync_store()
            time.sleep(POLL_SECONDS)
        for child in children:
            child.kill()

    def _banner(self, url: str) -> str:
        settings = self._settings
        key = ' -H "Authorization: Bearer $KEY"' if settings.api_keys else ""
        return (
            f"proxserve is ready at {url}\n"
            f"  Console: {url}/    API reference: {url}/docs\n"
            f"  Solver processes: {settings.workers}    Data: {settings.data_dir}    Stop: Ctrl-C\n\n"
            "Try it:\n"
            f"  curl -s '{url}/v1/jobs?include=solution' -H 'Prefer: wait=30' -H 'Content-Type: application/json' \\\n"
            f"   {key} -d '{FIRST_REQUEST}'\n"
        )
