import socket

from lab.service import free_ports


def test_a_port_that_is_promised_to_a_child_is_given_to_nobody_else():
    promised, given = free_ports(20), set()
    for _ in range(5_000):
        with socket.create_server(("127.0.0.1", 0)) as other:
            given.add(other.getsockname()[1])
    assert len(set(promised) - given) == 20
    for port in promised:
        socket.create_server(("127.0.0.1", port)).close()
