"""Where a webhook may go. These functions connect to nothing."""

import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import httpx

from proxserve.runtime.settings import Network

Address = IPv4Address | IPv6Address
Resolver = Callable[[str], Sequence[str]]

_GLOBAL_UNICAST, _NAT64 = ip_network("2000::/3"), ip_network("64:ff9b::/96")
# Special ranges that some versions of Python count as global, and Azure's internal service at a public address.
_SPECIAL = tuple(
    map(ip_network, ("192.0.0.0/24", "192.88.99.0/24", "168.63.129.16/32", "2001::/23", "2002::/16", "3fff::/20"))
)
_NOT_PUBLIC = "url leads to a private, loopback or link-local address, which this server's operator has not allowed"


class RefusedTarget(ValueError):
    pass


def checked_addresses(url: httpx.URL, resolve: Resolver, allowed: Sequence[Network]) -> list[Address]:
    """The only addresses to connect to: a second look-up could give others. One bad address refuses them all."""
    host = url.raw_host.decode()
    addresses = [_unwrapped(ip_address(text)) for text in _known_addresses(host) or resolve(host)]
    if not all(is_public(address) or any(address in network for network in allowed) for address in addresses):
        raise RefusedTarget(_NOT_PUBLIC)
    return list(dict.fromkeys(addresses))


def check_submitted(text: str, allowed: Sequence[Network]) -> None:
    """As far as can be told with no look-up. A name is checked each time that it is used."""
    checked_addresses(parsed_url(text), lambda _: (), allowed)


def parsed_url(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(text)
        is_name = url.host and url.raw_host.decode().encode("idna") and b"%" not in url.raw_host
        if url.scheme in ("http", "https") and is_name and (url.port is None or 0 < url.port < 2**16):
            return url
    raise RefusedTarget("url should be an http:// or https:// URL with a host")


def is_public(address: Address) -> bool:
    if address in _NAT64:
        return is_public(IPv4Address(int(address) % 2**32))
    is_unicast = address in _GLOBAL_UNICAST if address.version == 6 else not address.is_multicast
    return is_unicast and address.is_global and not any(address in network for network in _SPECIAL)


def system_resolver(host: str) -> list[str]:
    return [str(entry[4][0]) for entry in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)]


def _known_addresses(host: str) -> list[str]:
    """Of `localhost`, and of an address in any spelling, such as 0x7f.1."""
    name = host.removesuffix(".")
    if name == "localhost" or name.endswith(".localhost"):
        return ["127.0.0.1"]
    with suppress(OSError):
        return [name if ":" in name else socket.inet_ntoa(socket.inet_aton(name))]
    return []


def _unwrapped(address: Address) -> Address:
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
