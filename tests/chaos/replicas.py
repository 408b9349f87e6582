"""A primary and its replica behind one address."""

from contextlib import suppress

from redis import RedisError

from tests.support.processes import eventually, free_port
from tests.support.switch import Switch


class Replicas:
    def __init__(self, cluster):
        self._cluster, self._ports, self._nodes = cluster, [cluster.redis_port, free_port()], {}
        self._switch = cluster.enter_context(Switch(self._ports[0]))
        cluster.settings["redis_url"] = f"redis://127.0.0.1:{self._switch.port}/0"
        self._start(self._ports[1], "--replicaof", "127.0.0.1", self._ports[0])

    def start_primary(self):
        return self._start(self._ports[0])

    def fail_over(self):
        """As for maintenance: writes pause until the replica has them all, and no connection is closed.

        Returns the new primary, or None if the replica is not ready.
        """
        old, new = (self._nodes[port] for port in self._ports)
        with suppress(RedisError):
            facts = new.client.info()
            if (
                facts["master_link_status"] == "up"
                and not facts["aof_rewrite_in_progress"] + facts["aof_rewrite_scheduled"]
            ):
                old.client.execute_command("FAILOVER")
                eventually(lambda: old.client.info("replication")["master_failover_state"] == "no-failover")
        if new.client.role()[0] != "master":
            return None
        self._ports.reverse()
        self._switch.target = self._ports[0]
        return new

    def _start(self, port, *options):
        self._nodes[port] = self._cluster.redis(
            "--repl-diskless-sync-delay", 0, *options, name=f"redis-{port}", port=port
        )
        return self._nodes[port]
