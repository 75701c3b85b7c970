"""Run under `unshare -rn`: brings up that network's loopback, and becomes the given command."""

import fcntl
import os
import socket
import struct
import sys

SIOCSIFFLAGS, UP_LOOPBACK_RUNNING = 0x8914, 0x49

if __name__ == "__main__":
    with socket.socket() as handle:
        fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", UP_LOOPBACK_RUNNING))
    os.execv(sys.argv[1], sys.argv[1:])
