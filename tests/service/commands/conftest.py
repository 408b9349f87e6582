import json

import pytest
from typer.testing import CliRunner

from service.cli import app


class Shell:
    """Runs commands in this process, in a folder of their own."""

    def __init__(self, *flags):
        self.flags = flags

    def __call__(self, *arguments, code=0, stdin=None):
        done = CliRunner().invoke(app, [*map(str, arguments), *self.flags], input=stdin, catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--json", **options).stdout)

    def refusal(self, *arguments, code=2, **options):
        """The error's one line."""
        done = self(*arguments, code=code, **options)
        assert done.stdout == ""
        *notes, line = done.stderr.splitlines()
        assert line.startswith("proxserve: ")
        assert not any("proxserve: " in note for note in notes)
        return line


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "PROXSERVE_URL", "PROXSERVE_API_KEY":
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.fixture
def here():
    return Shell()


@pytest.fixture
def there(server, api):
    return Shell("--url", server.url)


@pytest.fixture(params=["here", "there"])
def anywhere(request):
    return request.getfixturevalue(request.param)
