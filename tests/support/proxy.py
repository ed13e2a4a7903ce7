"""The real nginx configuration in front of local replicas, found by name as in Compose."""

import contextlib
import re
import socket
import struct
import subprocess
import threading
from pathlib import Path

import httpx

from tests.support.server import PATIENCE, eventually, free_port

TEMPLATE = Path(__file__).parents[2] / "deploy/nginx.conf.template"


def _answer_every_name(listener, addresses):
    records = [
        struct.pack(">HHHIH", 0xC00C, 1, 1, 1, 4) + socket.inet_aton(each) for each in addresses
    ]
    with contextlib.suppress(OSError):
        while True:
            query, asker = listener.recvfrom(512)
            header = query[:2] + struct.pack(">5H", 0x8180, 1, len(records), 0, 0)
            listener.sendto(header + query[12:] + b"".join(records), asker)


@contextlib.contextmanager
def running_nginx(folder, server):
    """nginx, with this `server` block."""
    scratch = "".join(
        f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    main = "daemon off; master_process off; pid pid; error_log stderr crit; events {}"
    (folder / "nginx.conf").write_text(f"{main} http {{ access_log off; {scratch}\n{server}}}")
    process = subprocess.Popen(["nginx", "-e", "stderr", "-p", folder, "-c", "nginx.conf"])
    try:
        eventually(lambda: (folder / "pid").exists() or process.poll() is not None)
        assert process.poll() is None, "nginx exited"
        yield
    finally:
        process.terminate()
        process.wait()


@contextlib.contextmanager
def nginx(folder, addresses, port, max_body_bytes=100_000):
    """A client of nginx, whose replicas listen on this port at these loopback addresses."""
    with socket.socket(type=socket.SOCK_DGRAM) as names:
        names.bind(("127.0.0.1", 0))
        threading.Thread(target=_answer_every_name, args=(names, addresses), daemon=True).start()
        values = {
            "LISTEN": f"127.0.0.1:{free_port()}",
            "RESOLVER": f"127.0.0.1:{names.getsockname()[1]}",
            "REPLICAS": f"pricer:{port}",
            "MAX_BODY_BYTES": str(max_body_bytes),
            "REQUEST_SECONDS": str(PATIENCE),
        }
        server = re.sub(r"\$\{(\w+)\}", lambda name: values[name[1]], TEMPLATE.read_text())
        url = f"http://{values['LISTEN']}"
        with (
            running_nginx(folder, server),
            httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE) as client,
        ):
            yield client
