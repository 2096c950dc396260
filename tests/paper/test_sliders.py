import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

from rmot_lib.paper.authoring.sliders import slider

CELL = """
from rmot_lib.paper import Chapter
from rmot_lib.paper.authoring.sliders import explore
explore(Chapter(), lambda axes, n: axes.plot([0, n]), "n", [1, 2, 3], "line", "Line.", data="none")
"""


def test_moving_the_slider_redraws_each_value_once():
    drawn = []

    def draw(axes, value):
        drawn.append(value)
        axes.plot([0, value], label="Line")

    control, image = slider(draw, "H", [0.1, 0.2, 0.3]).children
    middle = bytes(image.value)
    control.index = 2
    assert bytes(image.value) != middle
    control.index = 1
    assert bytes(image.value) == middle
    assert drawn == [0.2, 0.3]


@pytest.fixture(scope="module")
def client():
    # With no registered kernels in view, python3 is this interpreter.
    manager = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    manager.start_kernel()
    client = manager.client()
    client.start_channels()
    client.wait_for_ready(timeout=120)
    yield client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("live", [False, True])
def test_only_a_live_front_end_gets_the_widget(client, live):
    kinds = set()
    client.execute_interactive(
        CELL,
        allow_stdin=live,
        timeout=120,
        output_hook=lambda message: kinds.update(message["content"].get("data", {})),
    )
    assert "image/png" in kinds
    assert ("application/vnd.jupyter.widget-view+json" in kinds) == live


@pytest.mark.parametrize("tags", [[], ["hide-cell", "solution"]])
def test_running_a_solution_in_jupyterlab_keeps_its_answer_folded(client, tags):
    # JupyterLab sends a cell's metadata with its code.
    code = f"{CELL}\nChapter().say('The answer is 42.')"
    content = {"code": code, "silent": False, "allow_stdin": False}
    request = client.session.msg("execute_request", content, metadata={"tags": tags})
    client.shell_channel.send(request)
    shown = []
    while True:
        message = client.get_iopub_msg(timeout=120)
        if message["parent_header"].get("msg_id") != request["msg_id"]:
            continue
        if message["msg_type"] == "display_data":
            shown.append(message["content"]["data"].get("text/markdown"))
        if message["content"].get("execution_state") == "idle":
            break
    if tags:
        (fold,) = shown
        assert fold.startswith("<details><summary>Show the answer</summary>")
        assert fold.endswith("The answer is 42.\n\n</details>")
        assert "data:image/png" in fold
    else:
        assert shown[-1] == "The answer is 42."
