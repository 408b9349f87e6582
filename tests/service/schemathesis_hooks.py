"""Loaded by Schemathesis in its own process."""

import os
import zlib

import schemathesis


def defused(value):
    """A generated webhook goes to loopback, which is refused, so that the server looks no name up."""
    if isinstance(value, list):
        return [defused(each) for each in value]
    if isinstance(value, dict):
        is_address = {name: name == "url" and isinstance(each, str) and "://" in each for name, each in value.items()}
        return {name: "http://localhost" if is_address[name] else defused(each) for name, each in value.items()}
    return value


@schemathesis.hook
def before_call(context, case, kwargs):
    case.body = defused(case.body)
    # Half of the made-up ids become real ones, or few replies would be anything but 404.
    for name, value in case.path_parameters.items():
        if case.method.upper() != "DELETE" and zlib.crc32(ascii(value).encode()) % 2:
            case.path_parameters[name] = os.environ[name]
