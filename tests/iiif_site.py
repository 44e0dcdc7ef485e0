"""An archive's IIIF site on loopback: manifests, a strict image service, a real image server."""

import io
import json
import math
import os
import re
import shutil
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

from faulty_proxy import FaultyProxy, Reply
from PIL import Image

CANVAS = "https://archive.example/canvas/"  # ids only: nothing is there


def image(url, size=None, service=None, version=3):
    """An image resource. `service` is its base address, and `version` that of the manifest."""
    sizes = dict(zip(("width", "height"), size or (), strict=False))
    if version == 2:
        profile = "http://iiif.io/api/image/2/level2.json"
        described = {"service": {"@id": service, "profile": profile}} if service else {}
        return {"@id": url, "@type": "dctypes:Image", **sizes, **described}
    own = {"id": service, "type": "ImageService3", "profile": "level2"}
    return {"id": url, "type": "Image", **sizes, **({"service": [own]} if service else {})}


def served(service, size=None, version=3):
    whole = f"{service}/full/{'max' if version == 3 else 'full'}/0/default.jpg"
    return image(whole, size, service, version)


def canvas(name, size, *bodies, version=3, **more):
    """A canvas. Each body is a resource, or a pair of one and its target."""
    own, (width, height) = f"{CANVAS}{name}", size
    pairs = [body if isinstance(body, tuple) else (body, own) for body in bodies]
    if version == 2:
        notes = [{"motivation": "sc:painting", "resource": b, "on": on} for b, on in pairs]
        head = {"@id": own, "@type": "sc:Canvas", "label": f"f. {name}", "images": notes}
    else:
        notes = [{"motivation": "painting", "body": b, "target": on} for b, on in pairs]
        head = {"id": own, "type": "Canvas", "label": {"none": [f"f. {name}"]}}
        head["items"] = [{"type": "AnnotationPage", "items": notes}]
    return head | {"width": width, "height": height} | more


def manifest(*canvases, version=3, **more):
    if version == 2:
        return {"@type": "sc:Manifest", "sequences": [{"canvases": list(canvases)}]} | more
    return {"type": "Manifest", "items": list(canvases)} | more


def collection(*urls, **more):
    return {"type": "Collection", "items": [{"id": url, "type": "Manifest"} for url in urls]} | more


def png(picture):
    sink = io.BytesIO()
    picture.save(sink, "PNG", compress_level=1)
    return sink.getvalue()


def redirect(url, status=302):
    return Reply(status, b"", {"Location": url})


class Site(FaultyProxy):
    """Serves what was `put`, and passes the rest on to an image server if there is one."""

    def __init__(self, image_server=""):
        super().__init__(image_server)
        self.paths, self.services, self.requests, self.image_pixels = {}, {}, [], 0
        self.fault = lambda _: None
        self.choose = lambda exchange: self.requests.append(exchange) or self._answer(exchange)
        self.open_now = self.most_at_once = 0
        self._counting = threading.Lock()

    def serve_forever(self, poll_interval=0.01):
        super().serve_forever(poll_interval)

    def put(self, path, content):
        """Serve JSON, bytes, a `Reply` or a function of the exchange. Gives the address."""
        if isinstance(content, dict):
            content = Reply(200, json.dumps(content).encode(), {"Content-Type": "application/json"})
        elif isinstance(content, bytes):
            content = Reply(200, content, {"Content-Type": "image/png"})
        self.paths[path] = content
        return self.address + path

    def put_service(self, path, picture, version=3, level=2, **offers):
        """Serve a picture by the Image API, and refuse whatever its `info.json` does not offer."""
        info = {"@context": f"http://iiif.io/api/image/{version}/context.json", **offers}
        info["profile"] = f"level{level}"
        if version == 2:
            limits = {key: info.pop(key) for key in offers if key.startswith("max")}
            info["profile"] = [f"http://iiif.io/api/image/2/level{level}.json", limits]
        self.put(f"{path}/info.json", info | {"width": picture.width, "height": picture.height})
        self.services[path] = lambda rest: _derived(picture, rest, version, level, offers)
        return self.address + path

    def asked(self):
        """The paths that were fetched since the last call."""
        done, self.requests = self.requests, []
        return [exchange.path for exchange in done if exchange.method == "GET"]

    def _answer(self, exchange):
        fault = self.fault(exchange) or self._reply

        def counted(exchange):
            with self._counting:
                self.open_now += 1
                self.most_at_once = max(self.most_at_once, self.open_now)
            try:
                return fault(exchange)
            finally:
                with self._counting:
                    self.open_now -= 1

        counted.__name__ = fault.__name__
        return counted

    def _reply(self, exchange):
        service, *rest = exchange.path.rsplit("/", 4)
        if own := self.paths.get(exchange.path):
            return own(exchange) if callable(own) else own
        if service in self.services:
            reply = self.services[service](rest)
        else:
            reply = exchange.forward() if self.store else Reply(404, b"")
        if reply.status == 200 and exchange.method == "GET" and exchange.path.endswith(".jpg"):
            with self._counting:
                self.image_pixels += math.prod(Image.open(io.BytesIO(reply.body)).size)
        return reply


def _derived(picture, request, version, level, offers):
    region, size, *_ = request
    x, y, w, h = (0, 0, *picture.size) if region == "full" else map(int, region.split(","))
    is_whole = size == ("max" if version == 3 else "full")
    if not (is_whole or re.fullmatch(r"\d+,\d*", size)):
        return Reply(400, b"")
    width, height = (w, h) if is_whole else (int(own or 0) for own in size.split(","))
    if level == 0:
        listed = {(own["width"], own["height"]) for own in offers.get("sizes", ())}
        listed = listed if region == "full" else set()
        for tile in offers.get("tiles", ()):
            for factor in tile["scaleFactors"]:
                step = tile["width"] * factor
                on_grid = (w, h) == (min(step, picture.width - x), min(step, picture.height - y))
                if on_grid and not x % step and not y % step:
                    listed.add((math.ceil(w / factor), math.ceil(h / factor)))
        if is_whole or (width, height) not in {(a, b * (version == 3)) for a, b in listed}:
            return Reply(404, b"")
    height, most = height or round(h * width / w), offers.get("maxWidth", math.inf)
    if width > w or max(width, height) > most or width * height > offers.get("maxArea", math.inf):
        return Reply(400, b"")
    return Reply(200, png(picture.resize((width, height), box=(x, y, x + w, y + h))))


def reference_server():
    """Find the script of PyPI's `iiif`, the Image API's reference implementation."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return shutil.which("iiif_testserver.py", path=folders)


@contextmanager
def real_site(images, folder):
    """A `Site` before that server, which has each image at /2.1_pil/STEM and /3.0_pil/STEM."""
    from servers import free_ports, listens, serving, wait_for

    (port,) = free_ports(1)
    command = [sys.executable, reference_server(), "--host", "127.0.0.1", "--port", port]
    command += ["--image-dir", images, "--api-versions", "2.1,3.0"]
    environment = os.environ | {"TMPDIR": str(folder)}  # it leaves each answer there
    with serving(command, folder / "log", cwd=folder, env=environment) as server:
        wait_for(lambda: listens(port) or server.poll() is not None)
        assert server.poll() is None, (folder / "log").read_text()
        with Site(f"127.0.0.1:{port}").serving() as site:
            yield site


def publish(site, scans, version, canvas_scale=1):
    """Put up a manifest of scans that a `real_site` serves, and give its address."""
    canvases = []
    for scan in scans:
        size = Image.open(scan).size
        service = f"{site.address}/{'2.1' if version == 2 else '3.0'}_pil/{scan.stem}"
        own = [round(side * canvas_scale) for side in size]
        canvases.append(canvas(scan.stem, own, served(service, size, version), version=version))
    return site.put(f"/v{version}/manifest", manifest(*canvases, version=version))
