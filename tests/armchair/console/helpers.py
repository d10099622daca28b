"""Results worth drawing, and ways to read a page."""

import functools
from html.parser import HTMLParser

import numpy as np

import replay
from tests.replay.helpers import events_of, simulated

HOSTILE = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(2)>',
    "</title></svg></style>{{ 7 * 7 }}&amp;",
    "W" * 5000,
    "\u202egnp.exe\x00\ud800",
    "مرحبا 你好 🙂",
]
RATES = [[0.02, 0.10, 0.05], [0.09, 0.03, 0.05]]


def _two():
    return replay.evaluate(simulated(30_000, RATES), ["random", "fixed:arm=1"], segments=True)


def _crowded():
    rates = np.random.default_rng(0).uniform(0.01, 0.2, (3, 650))
    specs = [f"egreedy:epsilon={step / 50:g}" for step in range(1, 30)] + ["random"]
    return replay.evaluate(simulated(40_000, rates), specs, segments=True)


def _hostile():
    events = simulated(
        6000,
        np.linspace(0.05, 0.5, 36).reshape(6, 6),
        item_ids=HOSTILE,
        feature_names=[f"{name}={name}" for name in HOSTILE],
    )
    policies = {name: f"egreedy:epsilon=0.{place}" for place, name in enumerate(HOSTILE, 1)}
    return replay.evaluate(events, policies, segments=True)


def _losses():
    random = np.random.default_rng(0)
    shown = random.integers(3, size=4000)
    events = events_of(shown, random.normal(-5000 + 900 * shown, 2000), 3)
    return replay.evaluate(events, ["ucb", "fixed:arm=2"], segments=True, seeds=2, bootstrap=3)


def _unmatched():
    events = events_of([0] * 50, [0] * 50, 2)
    return replay.evaluate(events, ["fixed:arm=1"], segments=True)


def _one_event():
    return replay.evaluate(events_of([0], [1], 2), ["fixed:arm=0", "fixed:arm=1"], segments=True)


def _weighted():
    events = simulated(8000, RATES, logging=[[1, 7, 2], [6, 1, 3]])
    return replay.evaluate(events, ["random", "fixed:arm=0"], segments=True, estimator="ips")


def _sweep():
    grids = [
        "egreedy:epsilon=0.05|0.5",
        "linucb:kappa=0.1|0.5|1,ridge=1|30",
        "linucb:kappa=0.2|2,ridge=3|10|300,half_life=100|5000",
        "random",
    ]
    return replay.sweep(simulated(12_000, RATES), grids, segments=True, train=False)


CASES = {
    case.__name__[1:]: case
    for case in (_two, _crowded, _hostile, _losses, _unmatched, _one_event, _weighted, _sweep)
}


@functools.cache
def result_of(case):
    return CASES[case]().to_dict()


class Document(HTMLParser):
    """A page's visible text, its elements, and the text of its tables' rows."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.rows = [], []
        self._parts, self._hidden, self._cell = [], False, False
        self.feed(html)
        self.text = " ".join("".join(self._parts).split())
        self.rows = [[" ".join(cell.split()) for cell in row] for row in self.rows]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        self._hidden = tag in ("style", "title")
        if tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td"):
            self.rows[-1].append("")
            self._cell = True
        elif tag in ("small", "dd"):
            self.handle_data(" ")

    def handle_endtag(self, tag):
        self._hidden = False
        self._cell &= tag not in ("th", "td")

    def handle_data(self, data):
        if not self._hidden:
            self._parts.append(data)
            if self._cell:
                self.rows[-1][-1] += data

    def all(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]

    def filled(self):
        """What the page's forms would send, as (name, value), less what is blank."""
        sent, menu = [], None
        for tag, attributes in self.elements:
            menu = attributes["name"] if tag == "select" else menu
            is_box = attributes.get("type") in ("checkbox", "radio")
            if tag == "option" and "selected" in attributes:
                sent.append((menu, attributes["value"]))
            elif tag == "input" and ("checked" in attributes or not is_box):
                sent.append((attributes["name"], attributes.get("value")))
        return [(name, value) for name, value in sent if value]

    def ticked(self, name):
        boxes = [box for box in self.all("input") if box.get("name") == name]
        return [box["value"] for box in boxes if "checked" in box]


class Visit:
    """A browser tab, with the errors that it logged and what it asked of other hosts."""

    def __init__(self, context, home):
        self.errors, self.outside = [], []
        self.page = context.new_page()
        self.page.set_default_timeout(240_000)  # A first job may have to compile its kernels.
        self.page.on("console", lambda note: note.type == "error" and self.errors.append(note.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        context.route(lambda url: not url.startswith((home, "data:")), self._refuse)

    def _refuse(self, route):
        self.outside.append(route.request.url)
        route.abort()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).click()

    def text(self, selector):
        return self.page.locator(selector).first.inner_text()

    def tab_to(self, selector):
        """Press Tab until the element has the focus, which must show."""
        target = self.page.locator(selector).first
        target.wait_for()
        for _ in range(60):
            if target.evaluate("element => element === document.activeElement"):
                assert (
                    target.evaluate("element => getComputedStyle(element).outlineStyle") != "none"
                )
                return self.page.keyboard
            self.page.keyboard.press("Tab")
        raise AssertionError(f"Tab never reached {selector}")

    def check_layout(self):
        """Nothing sticks out of a phone or a desktop window, and every control has a label."""
        self.page.wait_for_load_state()
        for width in (360, 1280):
            self.page.set_viewport_size({"width": width, "height": 800})
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width
        unlabelled = "controls => controls.filter(c => !c.labels.length).map(c => c.name)"
        controls = self.page.locator("input:not([type=hidden], [hidden]), select, textarea")
        assert controls.evaluate_all(unlabelled) == []
