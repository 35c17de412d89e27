import errno
import hashlib
import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from typer.testing import CliRunner

from liestream import Fault, InputError
from liestream.cli import app
from liestream.models.catalogue import CATALOGUE, Entry, cache_folder, locate
from liestream.models.detr_export import backbone_key
from liestream.models.download import fetch
from tests.data import shared

WEIGHTS = bytes(range(256)) * 40


class Host(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(404 if self.path == "/gone" else 200)
        self.end_headers()
        with suppress(ConnectionError):
            while self.path == "/endless":
                self.wfile.write(WEIGHTS)
            self.wfile.write({"/short": WEIGHTS[:99], "/other": WEIGHTS[::-1]}.get(self.path, WEIGHTS))

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LIESTREAM_MODELS", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def publish(monkeypatch):
    """Enters a model named tiny, at those paths of a server of our own."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Host) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def at(*paths):
            urls = tuple(f"http://127.0.0.1:{server.server_port}/{path}" for path in paths)
            facts = {"sha256": hashlib.sha256(WEIGHTS).hexdigest(), "size": len(WEIGHTS)}
            monkeypatch.setitem(
                CATALOGUE, "tiny", Entry(name="tiny", finds="", licence="", authors="", urls=urls, **facts)
            )
            return server

        yield at
        server.shutdown()


def test_fetches_once_and_again_after_damage(publish):
    server = publish("gone", "good")
    with pytest.raises(InputError, match="liestream models fetch tiny"):
        locate("tiny")
    assert fetch("tiny").read_bytes() == WEIGHTS
    assert fetch("tiny") == locate("tiny")
    assert server.asked == ["/gone", "/good"]
    locate("tiny").write_bytes(WEIGHTS[:-1])
    with pytest.raises(InputError, match="expected checksum"):
        locate("tiny")
    assert fetch("tiny").read_bytes() == WEIGHTS


@pytest.mark.parametrize(
    ("path", "words"), [("short", "got 99"), ("endless", "got more"), ("other", "SHA-256"), ("gone", "Not Found")]
)
def test_a_bad_download_leaves_nothing(publish, cache, path, words):
    publish(path)
    with pytest.raises(Fault, match=words):
        fetch("tiny")
    assert not list(cache.iterdir())


def test_a_failed_download_suggests_a_local_copy(publish):
    server = publish("good")
    server.shutdown()
    server.server_close()
    done = CliRunner().invoke(app, ["models", "fetch", "tiny"])
    assert done.exit_code == 1
    assert "liestream models fetch tiny --from FILE" in done.stderr


def test_the_catalogues_checksums_are_those_of_the_authors_files():
    for name, file in (("fastestdet", "FastestDet.onnx"), ("yunet", "yunet_n_dynamic.onnx")):
        CliRunner().invoke(app, ["models", "fetch", name, "--from", str(shared(f"detectors/{file}"))])
    listed = json.loads(CliRunner().invoke(app, ["models", "--json"]).stdout)["models"]
    assert {row["name"]: row["state"] for row in listed} == {"fastestdet": "ready", "yunet": "ready", "detr": "absent"}


def test_the_cache_follows_xdg(monkeypatch, tmp_path):
    monkeypatch.delenv("LIESTREAM_MODELS")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "liestream" / "models"


def test_detrs_backbone_is_renamed():
    names = {
        "bn1.bias": "embedder.embedder.normalization.bias",
        "layer3.5.conv1.weight": "encoder.stages.2.layers.5.layer.0.convolution.weight",
        "layer1.0.downsample.1.bias": "encoder.stages.0.layers.0.shortcut.normalization.bias",
    }
    start = "model.backbone.conv_encoder.model."
    assert [backbone_key(start + name) for name in names] == [start + name for name in names.values()]


def test_a_full_disk_is_not_blamed_on_the_connection(publish, monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    server = publish("good")
    monkeypatch.setattr("tempfile.TemporaryDirectory", full)
    with pytest.raises(InputError, match=r"cannot be written \(No space"):
        fetch("tiny")
    assert not server.asked
