"""The report in a real browser."""

import os
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import fastrecon as fr
from tests.made_up import coin_flips, nearly_right
from tests.report.page import Page

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--enable-logging=stderr",
    "--dump-dom",
    # Chromium will not start as root with its sandbox on.
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
LABEL = "<b>x</b>"

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH")


@pytest.fixture
def report(tmp_path):
    net = fr.random_duplex("er", 12, degrees=3)
    net = fr.Duplex(net.virtual, net.physical, nodes=[LABEL, *"abcdefghijk"])
    path = tmp_path / "report.html"
    result = nearly_right(net, lacking=2)
    fr.plot.write_report(path, result, series=coin_flips(net.nodes), truth=net, sources=[LABEL])
    return path


def visit(path):
    """The page as Chromium built it, its console's messages, and the paths that it asked for."""
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=path.parent)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/{path.name}"
        command = [CHROMIUM, *FLAGS, f"--user-data-dir={path.parent / 'profile'}", address]
        try:
            done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
        finally:
            server.shutdown()
    assert done.returncode == 0, done.stderr
    return Page(done.stdout), [x for x in done.stderr.splitlines() if "CONSOLE" in x], requests


def test_it_opens_with_no_request_or_error_and_shows_labels_as_typed(report):
    page, console, requests = visit(report)
    assert requests == ["/report.html"]
    assert console == []
    assert LABEL in page.texts["bdi"]
    assert LABEL in page.texts["text"]
    assert "b" not in page.tags


def test_a_request_or_a_broken_drawing_would_be_noticed(report):
    """The page's policy turns a request, to whatever host, into a message on the console."""
    faults = '<img src="stray.png"><svg><path d="Mnan 0"/></svg><main>'
    report.write_text(report.read_text("utf-8").replace("<main>", faults), "utf-8")
    _, console, requests = visit(report)
    assert requests == ["/report.html"]
    assert any("stray.png" in message for message in console)
    assert any("Mnan" in message for message in console)
