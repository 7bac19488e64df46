"""The OHIF viewer, set up with the very lines that docs/ohif.md gives."""

import functools
import io
import os
import re
import textwrap
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pydicom
import pytest
from PIL import Image

from tests.support.browser import browser as browser
from tests.support.browser import page as page
from tests.support.server import wait_for

GUIDE = Path(__file__).parents[3] / "docs" / "ohif.md"


class Viewer(SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/app-config.js":
            self.send_response(200)
            self.send_header("Content-Type", "text/javascript")
            self.end_headers()
            self.wfile.write(self.server.config.encode())
            return
        if not Path(self.translate_path(self.path)).is_file():
            self.path = "/index.html"
        super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def viewer():
    if not os.environ.get("OHIF_DIST"):
        pytest.skip("OHIF_DIST does not name the dist folder of @ohif/app")
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Viewer, directory=os.environ["OHIF_DIST"])) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def likeness(screenshot, dataset):
    """The correlation of the square in the middle of the viewport with the slice, in its own window."""
    shown = Image.open(io.BytesIO(screenshot)).convert("L")
    side = min(shown.size)
    left, top = (shown.width - side) // 2, (shown.height - side) // 2
    shown = np.asarray(shown.crop((left, top, left + side, top + side)).resize((32, 32)), float)
    windowed = pydicom.pixels.apply_windowing(pydicom.pixels.apply_rescale(dataset.pixel_array, dataset), dataset)
    expected = np.asarray(Image.fromarray(windowed.astype(np.float32)).resize((32, 32)))
    return np.corrcoef(shown.ravel(), expected.ravel())[0, 1] if shown.std() else 0


@pytest.mark.parametrize("syntax", [None, pydicom.uid.JPEGLSLossless, pydicom.uid.HTJ2KLossless])
def test_ohif_lists_the_study_and_shows_a_packed_ct_series(syntax, viewer, corpus, start_server, page, tmp_path):
    origin = f"http://127.0.0.1:{viewer.server_port}"
    server = start_server(cors_origins=origin)
    paths = sorted((corpus / "series" / "ct-chest-siemens-lungdx").iterdir())[:8]
    slices = [pydicom.dcmread(path) for path in paths]
    assert server.stow([path.read_bytes() for path in paths]).status_code == 200
    server.wait_packed()
    config = textwrap.dedent(re.search(r"```js\n(.*?)```", GUIDE.read_text(), re.DOTALL)[1])
    viewer.config = config.replace("http://127.0.0.1:8080", server.url)
    if syntax:
        setting = re.search(f"- `(.*{syntax}.*)`", GUIDE.read_text())[1]
        viewer.config = viewer.config.replace("wadoRoot:", f"{setting}, wadoRoot:")

    replies, elsewhere, asked = [], [], set()
    page.on("request", lambda request: request.url.endswith("/frames/1") and asked.add(request.headers.get("accept")))
    page.on("dialog", lambda dialog: dialog.accept(server.token))
    page.on("response", lambda reply: reply.url.startswith(server.url) and replies.append((reply.status, reply.url)))
    page.on(
        "request", lambda request: re.match(r"https?://(?!127\.0\.0\.1)", request.url) and elsewhere.append(request)
    )
    page.goto(origin)
    page.get_by_text(slices[0].PatientID).first.click()
    page.screenshot(path=tmp_path / "list.png")
    page.get_by_role("button", name="Basic Viewer").click()

    canvas = page.locator("canvas.cornerstone-canvas").first
    first = min(slices, key=lambda dataset: dataset.InstanceNumber)
    try:
        wait_for(lambda: likeness(canvas.screenshot(), first) > 0.8, "the slice to be drawn", 120)
    finally:
        page.screenshot(path=tmp_path / "viewer.png")
    assert any(url.endswith("/frames/1") for _, url in replies)
    assert {status for status, _ in replies} == {200}
    assert not elsewhere
    assert any((syntax or "*") in accept for accept in asked if accept)
