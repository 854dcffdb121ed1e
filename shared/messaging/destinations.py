"""Keeps webhooks out of the server's own network, unless the operator allows private addresses."""

import socket
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from urllib.parse import urlsplit

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.settings import settings

_NAT64 = ip_network("64:ff9b::/96")


def resolve(host: str) -> list[str]:
    return [str(found[4][0]) for found in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)]


def public_address(url: str) -> str:
    """Look up the URL's host and return its IP address, or refuse a private one.

    The caller connects to this very address, because a second look-up could give another.
    """
    host = urlsplit(url).hostname or ""
    try:
        addresses = sorted(map(ip_address, resolve(host)), key=lambda address: address.version)
    except (OSError, ValueError):
        raise Refusal(_("The host %(host)s was not found.", host=host)) from None
    if not settings().private_webhooks and not all(map(_is_public, addresses)):
        message = _("%(host)s has a private address. TALLYPORT_PRIVATE_WEBHOOKS=1 on the server allows that.")
        raise Refusal(message % {"host": host})
    return str(addresses[0])


def _is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        inner = IPv4Address(address.packed[-4:]) if address in _NAT64 else address.ipv4_mapped or address.sixtofour
        address = inner or address
    return address.is_global and not address.is_multicast
