"""python -m raysearch ui serves MLflow, and runs nothing for those who reach it."""

import os
import socket
import time
from contextlib import suppress
from http.client import HTTPConnection

import psutil
import pytest
from helpers import start


def status(port, path):
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", path)
    return connection.getresponse().status


@pytest.mark.slow
def test_the_ui_has_no_assistant_and_cannot_find_docker(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = start(tmp_path, "ui", "--port", str(port), HOME=str(tmp_path))
    try:
        while True:
            assert server.poll() is None, server.stdout.read()
            with suppress(ConnectionError):
                assert status(port, "/") == 200
                break
            time.sleep(0.5)
        assert status(port, "/ajax-api/2.0/mlflow/experiments/search?max_results=1") == 200
        assert status(port, "/ajax-api/3.0/mlflow/assistant/config") == 403
        assert os.environ["PATH"] and not any(
            child.environ()["PATH"] for child in psutil.Process(server.pid).children()
        )
    finally:
        for process in [*psutil.Process(server.pid).children(recursive=True), server]:
            process.kill()
    assert "no login" in server.communicate()[0]
