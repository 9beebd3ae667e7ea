"""The addresses at which other machines can reach this one. Needs only the standard library."""

import socket
import struct
import sys
from ipaddress import ip_address

__all__ = ["own_addresses"]

#: Linux's request for an interface's address (SIOCGIFADDR), and where the address lies in the reply.
GET_ADDRESS, ADDRESS_BYTES = 0x8915, slice(20, 24)


def _of_the_interfaces() -> list[str]:
    """Ask each network interface. On Linux, the host's name often stands for the loopback alone."""
    if sys.platform != "linux":
        return []
    import fcntl

    addresses = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for _, name in socket.if_nameindex():
            request = struct.pack("256s", name.encode())
            try:
                reply = fcntl.ioctl(handle, GET_ADDRESS, request)
            except OSError:  # This interface has no address.
                continue
            addresses.append(socket.inet_ntoa(reply[ADDRESS_BYTES]))
    return addresses


def _of_the_host_name() -> list[str]:
    try:
        _, _, addresses = socket.gethostbyname_ex(socket.gethostname())
    except OSError:
        return []
    return addresses


def own_addresses() -> list[str]:
    """Return this machine's IPv4 addresses, less those that only it can use."""
    addresses = _of_the_interfaces() or _of_the_host_name()
    return [address for address in addresses if not ip_address(address).is_loopback]
