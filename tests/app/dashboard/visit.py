"""A viewer at the page."""

from decimal import ROUND_HALF_UP, Decimal
from urllib.parse import parse_qsl, urlsplit

from playwright.sync_api import expect

from tests.waiting import wait_for

PATIENCE_MS = 60_000
POLL_MS = 30_000
expect.set_options(timeout=PATIENCE_MS)

_COLOUR_AT = """(canvas, [x, y]) => {
    const copy = new OffscreenCanvas(1, 1).getContext("2d");
    copy.drawImage(canvas, -Math.round(x), -Math.round(y));
    const [red, green, blue] = copy.getImageData(0, 0, 1, 1).data;
    return `rgb(${red}, ${green}, ${blue})`;
}"""


def shows(locator, text):
    expect(locator).to_contain_text(text)


def written(value, digits=1):
    """Halves round away from zero, as they do in the browser."""
    rounded = Decimal(value).quantize(Decimal(10) ** -digits, ROUND_HALF_UP)
    return str(rounded + 0).replace("-", "\N{MINUS SIGN}")


class Visit:
    """Notes all that must never happen: an error in the console, a dialog, a request to another host."""

    def __init__(self, context, address):
        self.context, self.page, self.faults = context, context.new_page(), []
        self.expects_refusals = False
        origin = "{0.scheme}://{0.netloc}/".format(urlsplit(address))
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("request", lambda request: request.url.startswith(origin) or self.faults.append(request.url))
        self.page.on("pageerror", self.faults.append)
        self.page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))
        self.page.on("console", self._hear)

    def _hear(self, message):
        # Chromium itself logs every answer that is not a success.
        if not (self.expects_refusals and message.text.startswith("Failed to load resource")):
            self.faults.append(message.text)

    def __getitem__(self, selector):
        return self.page.locator(selector)

    @property
    def choices(self):
        return dict(parse_qsl(urlsplit(self.page.url).query))

    def arrives_at(self, **choices):
        """Waits for the address to hold these, and for the page to follow."""
        self.page.wait_for_url(lambda url: choices.items() <= dict(parse_qsl(urlsplit(url).query)).items())
        self.settle()

    def settle(self):
        self["main > div:not([hidden]):not(:has([aria-busy=true])), #notice h1"].wait_for()

    def wait_a_poll(self):
        """The page sets its timer only once it has drawn, so one jump of the clock may come too soon."""
        asked = []
        self.page.on("request", lambda request: "/v1/products" in request.url and asked.append(request))
        # A jump after the one that worked would clear the poll's toast.
        wait_for(lambda: self.heard(asked) or self.page.clock.fast_forward(POLL_MS))

    def heard(self, events):
        """A list that a listener fills, brought up to date. Playwright delivers events only during a call."""
        self.page.evaluate("0")
        return events

    def choose(self, label):
        self.page.get_by_role("radio", name=label, exact=True).check()

    def search(self, text):
        self["#search"].fill(text)
        self["#search"].press("Enter")

    def middle_of_map(self):
        box = self["canvas"].bounding_box()
        return {"x": box["width"] / 2, "y": box["height"] / 2}

    def colour_on_map(self, x, y):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        return self["canvas"].evaluate(_COLOUR_AT, [x, y])

    def overflows(self):
        return self.page.evaluate("document.documentElement.scrollWidth") > self.page.viewport_size["width"]
