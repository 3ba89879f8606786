"""Real browsers for the tests of pages."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import contextmanager
from itertools import count

import pytest
from playwright.sync_api import sync_playwright
from websockets.sync.client import connect

from tests.waiting import wait_for


def _installed(*names):
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium():
    """The system's, or else the one that Playwright has installed."""
    path = _installed("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def firefox(profile):
    """A tab of the system's. Playwright drives only its own build, so this speaks WebDriver BiDi."""
    path = _installed("firefox-esr", "firefox") or pytest.skip("Firefox is not installed.")
    # It has no business with other hosts.
    (profile / "user.js").write_text('user_pref("network.dns.disabled", true);')
    command = [path, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"]
    with subprocess.Popen(command, start_new_session=True) as process:
        try:
            (note,) = wait_for(lambda: [each for each in profile.glob("WebDriverBiDiServer.json") if each.read_text()])
            with connect(
                "ws://{ws_host}:{ws_port}/session".format(**json.loads(note.read_text())), proxy=None
            ) as socket:
                yield Tab(socket)
        finally:
            os.killpg(process.pid, signal.SIGKILL)


class Tab:
    """`errors` gathers what the page logs as such."""

    def __init__(self, socket):
        self._socket, self._ids, self.errors = socket, count(), []
        self.send("session.new", capabilities={})
        self.send("session.subscribe", events=["log.entryAdded"])
        self.context = self.send("browsingContext.create", type="tab")["context"]

    def send(self, method, **parameters):
        self._socket.send(json.dumps({"id": next(self._ids), "method": method, "params": parameters}))
        while (message := json.loads(self._socket.recv(120)))["type"] == "event":
            if message["params"]["level"] == "error":
                self.errors.append(message["params"]["text"])
        assert message["type"] == "success", message
        return message["result"]

    def open(self, address, width):
        self.send("browsingContext.setViewport", context=self.context, viewport={"width": width, "height": 800})
        self.send("browsingContext.navigate", context=self.context, url=address, wait="complete")

    def read(self, selector, expression="node.textContent"):
        """A plain value of the first `node` that matches, once there is one."""
        script = f"(node => node ? JSON.stringify([{expression}]) : '')(document.querySelector({json.dumps(selector)}))"
        asked = {"expression": script, "target": {"context": self.context}, "awaitPromise": False}
        return json.loads(wait_for(lambda: self.send("script.evaluate", **asked)["result"]["value"]))[0]

    def press(self, selector, key):
        self.read(selector, "node.focus()")
        keys = [{"type": kind, "value": key} for kind in ("keyDown", "keyUp")]
        self.send(
            "input.performActions", context=self.context, actions=[{"type": "key", "id": "keys", "actions": keys}]
        )
