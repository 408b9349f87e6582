"""The guard as a pure function. No name is really looked up, and only the test's own receiver is connected to."""

import asyncio
import ssl
import subprocess
from ipaddress import ip_address, ip_network

import pytest

from proxserve.schema.jobs.status import Job
from service.webhooks.sending import Sender
from service.webhooks.targets import RefusedTarget, check_submitted, checked_addresses, parsed_url
from tests.support.receiver import Receiver

PUBLIC = "93.184.215.14"
NOT_PUBLIC = """
    127.0.0.1 127.9.9.9 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 192.168.1.1 169.254.169.254 100.64.0.1 100.100.100.200
    192.0.0.192 198.18.0.1 168.63.129.16 224.0.0.1 240.0.0.1 255.255.255.255
    :: ::1 fe80::1 fec0::1 fd00:ec2::254 ff02::1 ff0e::1 ::ffff:127.0.0.1 ::ffff:a9fe:a9fe ::10.0.0.1
    64:ff9b::a00:1 64:ff9b:1::1 2002:7f00:1::1 2001::1 2001:db8::1
""".split()  # noqa: SIM905
SECRET = "whsec_" + 32 * "A"
LOOPBACK = [ip_network("127.0.0.1")]
JOB = Job.model_validate(
    dict.fromkeys(("name", "started_at", "progress", "result", "error"))
    | {"id": "job_1", "kind": "lasso", "status": "cancelled", "priority": "low", "attempt": 1, "links": {}}
    | {"created_at": 0, "finished_at": 1}
)


def checked(url, *answers, allowed=()):
    return checked_addresses(parsed_url(url), lambda _: answers, allowed)


@pytest.mark.parametrize("address", NOT_PUBLIC)
def test_an_address_that_is_not_public_is_refused_written_out_or_behind_a_name(address):
    with pytest.raises(RefusedTarget, match="private, loopback or link-local"):
        check_submitted(f"https://[{address}]/" if ":" in address else f"https://{address}/", [])
    with pytest.raises(RefusedTarget):
        checked("https://hooks.example/", PUBLIC, address)


@pytest.mark.parametrize(
    "host",
    [
        "localhost",
        "LOCALHOST.",
        "a.localhost",
        "2130706433",
        "0x7f.1",
        "127.1",
        "0",
        f"{PUBLIC}@127.0.0.1",
        "127.0.0.1.",
    ],
)
def test_loopback_in_other_spellings(host):
    with pytest.raises(RefusedTarget):
        checked(f"http://{host}:8000/", PUBLIC)


@pytest.mark.parametrize(
    "url",
    [
        "",
        "hooks.example",
        "ftp://a.example",
        "file:///etc",
        "http://",
        "http://a:0",
        "http://a:99999",
        "http://a/\r\nX: y",
        "http://a..b",
        "http://0177.0.0.1",
        "http://[fe80::1%25eth0]/",
        "http://a%00b",
    ],
)
def test_what_is_no_web_address(url):
    with pytest.raises(RefusedTarget):
        check_submitted(url, [])


def test_public_and_allowed_addresses_pass():
    for address in PUBLIC, "2606:4700::1111", "64:ff9b::5db8:d70e":
        assert checked("https://bücher.example/a?b=c", address) == [ip_address(address)]
    intranet = [ip_network("10.1.0.0/16")]
    assert checked("http://hooks.example", "::ffff:10.1.2.3", allowed=intranet) == [ip_address("10.1.2.3")]
    with pytest.raises(RefusedTarget):
        checked("http://hooks.example", "10.2.0.1", allowed=intranet)


def test_the_address_that_was_checked_is_the_one_connected_to():
    asked = []

    def resolve(host):
        asked.append(host)
        return ["127.0.0.1"]

    with Receiver() as receiver:
        url = f"http://us%40er:pw@hooks.invalid:{receiver.server_port}/in?token=1"
        refused = asyncio.run(Sender([], resolve).send(url, SECRET, JOB))
        assert (refused.is_hopeless, receiver.received) == (True, [])
        assert asyncio.run(Sender(LOOPBACK, resolve).send(url, SECRET, JOB)).error is None
    ((path, headers, _),) = receiver.received
    assert (path, headers["host"]) == ("/in?token=1", f"hooks.invalid:{receiver.server_port}")
    assert (headers["authorization"], asked) == ("Basic dXNAZXI6cHc=", 2 * ["hooks.invalid"])


def test_the_certificate_must_be_that_of_the_name(tmp_path, monkeypatch):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out certificate"
    names = "-subj /CN=hooks.invalid -addext subjectAltName=DNS:hooks.invalid"
    subprocess.run(f"{command} {names}".split(), cwd=tmp_path, check=True, capture_output=True)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate"))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "certificate", tmp_path / "key")

    async def errors(port):
        sender = Sender(LOOPBACK, lambda _: ["127.0.0.1"])
        return [(await sender.send(f"https://{name}.invalid:{port}", SECRET, JOB)).error for name in ("hooks", "other")]

    with Receiver(tls=tls) as receiver:
        assert asyncio.run(errors(receiver.server_port)) == [None, "the receiver's certificate is not trusted"]
    assert len(receiver.received) == 1
