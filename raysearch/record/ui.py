"""Serve MLflow's UI without the parts that would run programs for anyone who can reach it."""

import os
import re
import sys
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn

from raysearch.record.tracking import OFFLINE

# With no PATH, MLflow finds neither Docker, whose containers it would remove, nor a coding agent.
CONFINED = OFFLINE | {"PATH": "", "MLFLOW_ENABLE_AI_GATEWAY": "false"}
# The Assistant runs shell commands, and has no switch of its own.
ASSISTANT = re.compile(r"/mlflow/assistant(/|$)")


def create_app() -> Callable[..., Awaitable[None]]:
    """MLflow's own ASGI application, less the Assistant. pyproject.toml gives MLflow its name."""
    from mlflow.server.fastapi_app import app

    async def without_assistant(scope: dict[str, Any], receive: Any, send: Any) -> None:
        if not ASSISTANT.search(scope.get("path", "")):
            return await app(scope, receive, send)
        await send({"type": "http.response.start", "status": 403})
        return await send({"type": "http.response.body", "body": b"raysearch ui has no Assistant"})

    return without_assistant


def serve(uri: str, port: int) -> NoReturn:
    """In place of this process, on loopback."""
    command = ["-m", "mlflow", "ui", "--app-name", "raysearch", "--backend-store-uri", uri]
    where = ["--workers", "1", "--host", "127.0.0.1", "--port", str(port)]
    os.execve(sys.executable, [sys.executable, *command, *where], os.environ | CONFINED)
