"""The notebooks' kernel, in a user's own folder. The name keeps this out of a plain run of pytest,
because on a new machine it compiles for a quarter of an hour."""

import os
import subprocess
from pathlib import Path

import nbformat
import pytest
import zmq
from jupyter_client.manager import start_new_kernel

CLONE = Path(__file__).resolve().parents[2]
CELLS = [
    f"""
:dep windlight = {{ path = "{CLONE}" }}
use windlight::prelude::*;
let frame = Simulation::example()?.packets(1000).run()?.spectrum().frame();
frame.height()
""",
    'frame.column("luminosity")?.len()',
    'Table::load("<absent>.parquet")?',
]


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    path = tmp_path_factory.mktemp("notebooks") / "own.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in CELLS]), path)
    return subprocess.run([CLONE / "notebooks/open", "--check", path], capture_output=True, text=True)


@pytest.fixture(scope="module")
def client(checked):
    """A client of the kernel that the launcher has registered."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(cache / "windlight/jupyter/share/jupyter"))
        manager, client = start_new_kernel(kernel_name="windlight", startup_timeout=600)
    yield client
    client.stop_channels()
    manager.shutdown_kernel()


def execute(client, code):
    """The status of a cell, and the type and content of each of its messages."""
    messages = []
    reply = client.execute_interactive(code, output_hook=messages.append, timeout=600)
    return reply["content"]["status"], [(message["msg_type"], message["content"]) for message in messages]


def test_a_frame_is_kept_and_an_error_fails_its_cell(checked):
    assert checked.returncode == 1, checked.stderr
    assert "This cell failed: <absent>.parquet: cannot read it" in checked.stdout


def test_the_kernel_reuses_what_the_launcher_has_compiled(checked):
    _, finished, in_kernel = checked.stderr.rpartition("Finished")
    assert finished, checked.stderr
    assert "Compiling" not in in_kernel


def test_a_run_shows_one_line_of_progress_and_outlives_an_error_in_its_cell(client):
    cell = """use windlight::prelude::*;
        let budget = std::time::Duration::from_secs(20);
        let run = Simulation::example()?.packets(10_000_000_000).time_budget(budget).run()?;
        run.cells()?"""
    status, messages = execute(client, cell)
    kinds = [kind for kind, _ in messages]
    assert status == "error" and "has no cells table" in dict(messages)["error"]["evalue"]
    assert kinds.count("display_data") == 1 and "update_display_data" in kinds and "stream" not in kinds
    status, messages = execute(client, "run.spectrum().rows() > 0")
    assert status == "ok" and dict(messages)["execute_result"]["data"]["text/plain"] == "true"


def test_a_panic_fails_its_cell_and_stops_those_that_wait(client):
    requests = [client.execute(code) for code in ["Vec::<u8>::new()[0]", "1"]]
    replies = [client.get_shell_msg(timeout=600) for _ in requests]
    assert [reply["parent_header"]["msg_id"] for reply in replies] == requests
    assert [reply["content"]["status"] for reply in replies] == ["error", "aborted"]
    assert execute(client, "1")[0] == "ok"


def test_the_kernel_survives_clients_that_hang_up(client):
    for _ in range(5):
        channel = zmq.Context.instance().socket(zmq.DEALER)
        channel.connect(f"tcp://{client.ip}:{client.control_port}")
        for _ in range(50):
            client.session.send(channel, "kernel_info_request")
        channel.recv_multipart()
        channel.close(linger=0)
    assert execute(client, "1")[0] == "ok"
