"""An explorer and a solution, used in JupyterLab on loopback through headless Chromium."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect

LESSON = Path(__file__).parents[2] / "notebooks" / "01_shot_noise.ipynb"
PIXELS = """image => {
    if (!image.complete || !image.naturalWidth) return null;
    const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    canvas.drawImage(image, 0, 0);
    const values = canvas.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data;
    return values.reduce((hash, value) => (hash * 31 + value) % 1000000007, 1);
}"""


@pytest.fixture
def lab(tmp_path):
    """Serve `tmp_path`, and give a function from a notebook's name to its address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port, token = probe.getsockname()[1], secrets.token_hex()
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    environment = os.environ | {name: str(tmp_path / name) for name in folders}
    environment.pop("MPLBACKEND", None)
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={port}",
        "--ServerApp.port_retries=0",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    log = tmp_path / "server.log"
    with log.open("w") as stream:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=tmp_path,
            env=environment | {"JUPYTER_TOKEN": token},
            stdout=stream,
            stderr=stream,
        )
    try:
        wait_until(lambda: "is running at" in log.read_text() or server.poll() is not None)
        assert server.poll() is None, log.read_text()
        yield lambda name: f"http://127.0.0.1:{port}/lab/tree/{name}?token={token}"
    finally:
        server.terminate()
        with suppress(subprocess.TimeoutExpired):  # it can hang after it has stopped its kernels
            server.wait(10)
        server.kill()
        server.wait()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, "Nothing happened in two minutes."
        time.sleep(0.05)
    return value


def test_a_slider_redraws_the_figure_and_a_solution_unfolds(lab, page, tmp_path):
    notebook = nbformat.read(LESSON, 4)
    notebook.cells = [
        next(cell for cell in notebook.cells if text in cell.source)
        for text in ["import coxnb", "explorers.shot_noise()", "Show the solution"]
    ]
    nbformat.write(notebook, tmp_path / LESSON.name)
    shutil.copy(LESSON.with_name("tutor.py"), tmp_path)
    page.goto(lab(LESSON.name))

    # Before anything runs, the reader sees the still picture and no solution.
    page.locator(".jp-RenderedImage img").wait_for()
    solution = page.locator(".jp-RenderedMarkdown details pre")
    solution.wait_for(state="attached")
    expect(solution).to_be_hidden()
    page.get_by_text("Show the solution", exact=True).click()
    expect(solution).to_be_visible()

    page.get_by_text("| Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()
    image = page.locator("img.widget-image")
    before = wait_until(lambda: image.evaluate(PIXELS))

    slider = page.locator(".widget-slider", has_text="rho")
    handle = slider.locator(".noUi-handle")
    handle.drag_to(slider.locator(".widget-readout"))
    expect(slider.locator(".widget-readout")).to_have_text("30")
    wait_until(lambda: image.evaluate(PIXELS) not in (None, before))
