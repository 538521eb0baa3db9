"""Stands between Jupyter and evcxr, and amends what evcxr tells of a cell.

- evcxr calls a cell a success if a `?` or a panic ended it. Here it fails, and so stops "Run All".
- evcxr keeps a cell's variables only if it reaches its end. Here it gets the cell in parts, split after runs.
- evcxr passes on each line that is printed. Here windlight's progress is one line, which changes in place.
- evcxr ends if a client hangs up before a reply, as JupyterLab does in a restart. The relay never hangs up.

Heartbeats go straight to evcxr.
"""

import json
import os
import re
import socket
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable, Optional

import zmq
from cell_parts import split_after_runs
from jupyter_client.session import Session

Message = dict[str, Any]

RELAYED_PORTS = ["shell_port", "control_port", "stdin_port", "iopub_port"]
# What starts a line of `say_progress` in src/machine.rs.
PROGRESS = "[windlight] "
# How lib.rs marks the result of a cell that a `?` ended.
ERROR_TYPE = "text/x-windlight-error"
PANIC = re.compile(r"thread '.*panicked at")
BIND_SECONDS = 5
# How long the last messages may take to leave. By default the relay would wait for ever.
LINGER_MILLISECONDS = 200


@dataclass
class Cell:
    """A request to execute code, and what has become of it."""

    client: list[bytes]
    request: Message
    parts: deque[str]
    count: int = 0
    has_progress: bool = False
    # The rest is about the part that evcxr is working on.
    reply: Optional[Message] = None
    is_idle: bool = False
    has_value: bool = False
    has_panicked: bool = False
    errors: list[Message] = field(default_factory=list)

    @property
    def id(self) -> str:
        return str(self.request["header"]["msg_id"])


def error(text: str) -> Message:
    return {"ename": "Error", "evalue": text, "traceback": f"Error: {text}".splitlines()}


def write_inner_connection(connection_file: Path, path: Path) -> None:
    """Writes the connection file for evcxr, with free ports in place of those that are relayed."""
    connection = json.loads(connection_file.read_text())
    probes = [socket.create_server((connection["ip"], 0)) for _ in RELAYED_PORTS]
    connection.update({name: probe.getsockname()[1] for name, probe in zip(RELAYED_PORTS, probes)})
    for probe in probes:
        probe.close()
    # It holds the key that lets code run.
    path.unlink(missing_ok=True)
    path.touch(mode=0o600)
    path.write_text(json.dumps(connection))


class Relay:
    def __init__(self, outer_file: Path, inner_file: Path) -> None:
        outer, inner = (json.loads(path.read_text()) for path in [outer_file, inner_file])
        self.session = Session(key=outer["key"].encode())
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.shell, self.control, self.stdin, self.iopub = (
            self.bound(kind, f"tcp://{outer['ip']}:{outer[port]}")
            for kind, port in zip([zmq.ROUTER, zmq.ROUTER, zmq.ROUTER, zmq.PUB], RELAYED_PORTS)
        )
        self.evcxr_shell, self.evcxr_control, self.evcxr_stdin, self.evcxr_iopub = (
            self.connected(kind, f"tcp://{inner['ip']}:{inner[port]}")
            for kind, port in zip([zmq.DEALER, zmq.DEALER, zmq.DEALER, zmq.SUB], RELAYED_PORTS)
        )
        self.evcxr_iopub.subscribe(b"")
        # The first is the one that evcxr is working on.
        self.cells: deque[Cell] = deque()
        self.count = 0

    def bound(self, kind: int, address: str) -> "zmq.Socket[bytes]":
        end = self.context.socket(kind)
        # After a restart, the last relay may hold the port for a moment.
        deadline = time.monotonic() + BIND_SECONDS
        while True:
            try:
                end.bind(address)
                return end
            except zmq.ZMQError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)

    def connected(self, kind: int, address: str) -> "zmq.Socket[bytes]":
        end = self.context.socket(kind)
        if kind == zmq.DEALER:
            # evcxr asks for input by the identity from which the cell came.
            end.identity = b"relay"
        end.connect(address)
        return end

    def serve(self, evcxr: int) -> None:
        """Passes messages on for as long as the process `evcxr`, the parent of this one, lives."""
        handlers: dict[zmq.Socket[bytes], Callable[[list[bytes]], object]] = {
            self.shell: self.on_request,
            self.evcxr_shell: self.on_reply,
            self.evcxr_iopub: self.on_output,
            self.control: self.evcxr_control.send_multipart,
            self.evcxr_control: self.control.send_multipart,
            self.stdin: self.evcxr_stdin.send_multipart,
            self.evcxr_stdin: self.stdin.send_multipart,
        }
        ready: list[zmq.Socket[bytes]] = []
        # The reply to a shutdown may still be on its way when evcxr has ended.
        while os.getppid() == evcxr or self.evcxr_control in ready:
            ready = zmq.select(list(handlers), [], [], timeout=0.2)[0]
            for end in ready:
                handlers[end](end.recv_multipart())
        self.context.destroy(linger=LINGER_MILLISECONDS)

    def read(self, frames: list[bytes]) -> tuple[list[bytes], Message]:
        """The sender and the message, which is empty unless it is well formed and rightly signed."""
        try:
            client, parts = self.session.feed_identities(frames)
            return client, self.session.deserialize(parts)
        except (ValueError, TypeError, KeyError):
            return [], {}

    def cell_of(self, message: Message) -> Optional[Cell]:
        is_own = self.cells and message.get("parent_header", {}).get("msg_id") == self.cells[0].id
        return self.cells[0] if is_own else None

    def publish(self, cell: Cell, kind: str, content: Message) -> None:
        self.session.send(self.iopub, kind, content, parent=cell.request)

    def on_request(self, frames: list[bytes]) -> None:
        client, request = self.read(frames)
        if request.get("msg_type") == "execute_request":
            self.cells.append(
                Cell(client, request, deque(split_after_runs(request["content"].get("code", ""))))
            )
            if len(self.cells) == 1:
                self.begin(self.cells[0])
        elif request:
            self.evcxr_shell.send_multipart(frames)

    def on_reply(self, frames: list[bytes]) -> None:
        _, reply = self.read(frames)
        if cell := self.cell_of(reply):
            cell.reply = reply["content"]
            self.end_part(cell)
        else:
            self.shell.send_multipart(frames)

    def on_output(self, frames: list[bytes]) -> None:
        _, message = self.read(frames)
        cell = self.cell_of(message)
        if not cell:
            self.iopub.send_multipart(frames)
            return
        kind, content = message["msg_type"], message["content"]
        if kind == "status":
            cell.is_idle = content["execution_state"] == "idle"
            self.end_part(cell)
        elif kind == "error":
            cell.errors.append(content)
        elif kind == "execute_result" and ERROR_TYPE in content["data"]:
            cell.errors.append(error(content["data"][ERROR_TYPE]))
        elif kind == "execute_result":
            cell.has_value = True
            self.publish(cell, kind, {**content, "execution_count": cell.count})
        elif kind == "stream" and content["text"].startswith(PROGRESS):
            self.show_progress(cell, content["text"][len(PROGRESS) :].strip())
        elif kind != "execute_input":
            cell.has_panicked |= content.get("name") == "stderr" and bool(PANIC.match(content["text"]))
            self.iopub.send_multipart(frames)

    def show_progress(self, cell: Cell, line: str) -> None:
        data = {"text/plain": line} if line else {}
        kind = "update_display_data" if cell.has_progress else "display_data"
        self.publish(cell, kind, {"data": data, "metadata": {}, "transient": {"display_id": cell.id}})
        cell.has_progress = True

    def begin(self, cell: Cell) -> None:
        self.count += not cell.request["content"].get("silent")
        cell.count = self.count
        self.publish(cell, "status", {"execution_state": "busy"})
        code = cell.request["content"].get("code", "")
        self.publish(cell, "execute_input", {"code": code, "execution_count": cell.count})
        self.begin_part(cell)

    def begin_part(self, cell: Cell) -> None:
        cell.reply, cell.is_idle, cell.has_panicked, cell.errors = None, False, False, []
        request = {**cell.request, "content": {**cell.request["content"], "code": cell.parts[0]}}
        self.session.send(self.evcxr_shell, request, ident=cell.client)

    def end_part(self, cell: Cell) -> None:
        """Goes on once evcxr has both replied and sent all its output, which may come in either order."""
        if cell.reply is None or not cell.is_idle:
            return
        if cell.has_panicked and not cell.has_value and not cell.errors:
            cell.errors.append(error("the cell panicked"))
        if cell.errors or cell.reply["status"] != "ok":
            self.fail(cell)
            return
        cell.parts.popleft()
        if cell.parts:
            self.begin_part(cell)
            return
        if cell.has_progress:
            self.show_progress(cell, "")
        self.finish(cell, {"status": "ok", "payload": [], "user_expressions": {}})
        if self.cells:
            self.begin(self.cells[0])

    def fail(self, cell: Cell) -> None:
        errors = cell.errors or [error("the cell failed")]
        for each in errors:
            self.publish(cell, "error", each)
        self.finish(cell, {"status": "error", **errors[0]})
        while self.cells and cell.request["content"].get("stop_on_error", True):
            self.publish(self.cells[0], "status", {"execution_state": "busy"})
            self.finish(self.cells[0], {"status": "aborted"})
        if self.cells:
            self.begin(self.cells[0])

    def finish(self, cell: Cell, reply: Message) -> None:
        self.cells.popleft()
        content = {**reply, "execution_count": cell.count or None}
        self.session.send(self.shell, "execute_reply", content, parent=cell.request, ident=cell.client)
        self.publish(cell, "status", {"execution_state": "idle"})
