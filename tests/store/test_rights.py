"""Redis never rolls a script back, so one that the user's rights would stop halfway must not start."""

import re

import pytest
from redis import ResponseError

from proxserve.store.fitness import misfit
from tests.support.processes import ROOT
from tests.support.stores import submit

SCRIPTS = "".join(path.read_text() for path in (ROOT / "proxserve/store/lua").iterdir())


def test_without_any_one_command_nothing_is_written(store):
    def contents():
        return {key: store.redis.dump(key) for key in store.redis.scan_iter()}

    submit(store), submit(store)
    lease, before = store.leases.claim().lease, contents()
    for command in set(re.findall(r"redis\.p?call\('(\w+)'", SCRIPTS)) - {"PUBLISH"}:
        store.redis.execute_command(f"ACL SETUSER default -{command}")
        for change in (lambda: submit(store)), store.leases.claim, lambda: lease.lose("died"):
            with pytest.raises(ResponseError, match=r"may not run|can't run|no permissions"):
                change()
        assert misfit(store.connection)
        store.redis.execute_command(f"ACL SETUSER default +{command}")
        assert contents() == before, command
    assert misfit(store.connection) is None
