"""What a reader would find wrong with one built page, opened in a browser with no network."""

import functools
import json
import re
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from axe_playwright_python.sync_playwright import Axe

from publishing.browser import typeset

DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 375, "height": 700}

FORMULAS = r"""() => {
    const all = (selector) => [...document.querySelectorAll(selector)];
    const faults = all("article .math").filter((node) => !node.querySelector("mjx-container"));
    faults.push(...all("mjx-merror, mjx-mtext[style*=red]").map((node) => node.closest("mjx-container")));
    // TeX that never became a formula is left in the text.
    const prose = document.querySelector("article").cloneNode(true);
    prose.querySelectorAll(".math, mjx-container, pre, code, script, style").forEach((node) => node.remove());
    const raw = prose.textContent.match(/.{0,30}(\$|\\[A-Za-z(\[]).{0,30}/g) || [];
    return [...faults.map((node) => node.textContent.slice(0, 80)), ...raw];
}"""
IMAGES = """async () => {
    await Promise.allSettled([...document.images].map((image) => image.decode()));
    return [...document.images].filter((image) => !image.naturalWidth).map((image) => image.src);
}"""
# Something is cut off if it starts left of the column, or ends right of it and nothing round it scrolls.
CUT_OFF = """() => {
    const article = document.querySelector("article");
    const { left, right } = article.getBoundingClientRect();
    const scrolls = (node) => node !== article && (
        /auto|scroll/.test(getComputedStyle(node).overflowX)
            && node.getBoundingClientRect().right <= right + 1
        || scrolls(node.parentNode));
    return [...article.querySelectorAll("mjx-math, table, img, pre, code, svg.rk-plot")].filter((node) => {
        const box = node.getBoundingClientRect();
        return box.width && (box.left < left - 1 || box.right > right + 1 && !scrolls(node.parentNode));
    }).map((node) => (node.closest("mjx-container") || node).textContent.slice(0, 80) || node.alt);
}"""
# The blocks that scroll sideways, of those that match a selector.
SCROLLING = """(selector) => [...document.querySelectorAll(selector)].filter((node) =>
    /auto|scroll/.test(getComputedStyle(node).overflowX) && node.scrollWidth > node.clientWidth + 1
).map((node) => `${node.scrollWidth - node.clientWidth} px, ${node.textContent.trim().slice(-90)}`)"""
# The browser's time goes on the many small nodes of formulas and of coloured code. axe-core can judge neither
# a formula's glyphs nor its MathML, and one word of code stands for all others of that colour and ground.
THIN_OUT = """() => {
    const all = (selector) => document.querySelectorAll(`article ${selector}`);
    all("mjx-math").forEach((node) => node.replaceChildren());
    all("mjx-assistive-mml").forEach((node) => node.replaceChildren(node.textContent));
    const seen = new Set();
    for (const word of all("pre > span")) {
        const box = word.closest(".cell_input, .cell_output, blockquote, article");
        const block = word.closest("div").parentNode;
        const kind = [word.className, word.style.cssText, block.className, box.className].join();
        if (seen.has(kind) || !word.textContent.trim()) word.remove();
        else seen.add(kind);
    }
}"""
# For the contrast, one text likewise stands for all others of its colour and size, on the same grounds.
SAMPLE = r"""() => {
    const known = new Map();
    const grounds = (node) => {
        if (!node) return "";
        if (!known.has(node)) {
            const { backgroundColor, backgroundImage, opacity } = getComputedStyle(node);
            known.set(node, [backgroundColor, backgroundImage, opacity, grounds(node.parentElement)].join());
        }
        return known.get(node);
    };
    const isText = (child) => child.nodeType === Node.TEXT_NODE && /\w\w/.test(child.data);
    const seen = new Set();
    for (const node of document.querySelectorAll("article *")) {
        const shows = [...node.childNodes].some(isText) && node.checkVisibility();
        if (!shows || node.closest("mjx-container")) continue;
        const { color, fontSize, fontWeight } = getComputedStyle(node);
        const kind = [color, fontSize, fontWeight, grounds(node)].join();
        if (!seen.has(kind)) node.setAttribute("data-sample", "");
        seen.add(kind);
    }
}"""
# axe-core maps the whole page before it judges a part. So the blocks that have no sample are then removed.
KEEP_SAMPLES = """() => {
    for (const block of document.querySelectorAll("article :is(section, details, dl) > :not(summary)")) {
        if (!block.matches("[data-sample]") && !block.querySelector("[data-sample]")) block.remove();
    }
}"""
EMPTY_SIDEBARS = """() => document.querySelectorAll("#pst-primary-sidebar, #pst-secondary-sidebar")
    .forEach((sidebar) => sidebar.replaceChildren())"""
THEME = "(theme) => document.documentElement.dataset.theme = theme"
# DejaVu is Linux's default, and the widest of the usual fonts.
WIDEST_FONTS = """html { --pst-font-family-base: "DejaVu Sans"; --pst-font-family-heading: "DejaVu Sans";
    --pst-font-family-monospace: "DejaVu Sans Mono" } * { transition: none !important }"""


def prepare(page):
    """Give each page the widest fonts before it is first laid out."""
    page.add_init_script(
        f"""const sheet = new CSSStyleSheet();
        sheet.replaceSync({json.dumps(WIDEST_FONTS)});
        document.adoptedStyleSheets = [sheet];"""
    )


@functools.cache
def anchors(path):
    with open(path, encoding="utf-8") as file:
        return {"", *re.findall(r'\bid="([^"]*)"', file.read())}


def broken_links(page):
    for address in set(page.evaluate("[...document.links].map((link) => link.href)")):
        parts = urlsplit(address)
        if parts.scheme == "file":
            try:
                if unquote(parts.fragment) not in anchors(url2pathname(parts.path)):
                    yield address
            except UnicodeDecodeError:
                pass  # It exists, and is a picture or an archive.
            except OSError:
                yield address


def stuck_sliders(page):
    for number, slider in enumerate(page.locator(".reliabkit-slider").all(), 1):
        control, curves = slider.locator("input[type=range]"), slider.locator("svg.rk-plot .rk-series")
        drawings = set()
        for key in ("Home", "End") if control.is_visible() else ():
            control.press(key)
            drawings.add(curves.evaluate_all("(paths) => paths.map((path) => path.getAttribute('d')).join()"))
        if len(drawings) < 2:
            yield f"slider {number}"


def phone_menu_opens(page):
    """Press the menu button, and see a link to another page come on to the screen."""
    shown = """() => [...document.querySelectorAll(".bd-docs-nav a")].some((link) => {
        const box = link.getBoundingClientRect();
        return link.contains(document.elementFromPoint(box.left + box.width / 2, box.top + box.height / 2));
    })"""
    page.evaluate("scrollTo({top: 0, behavior: 'instant'})")
    if page.evaluate(shown):
        return False
    page.locator("button.primary-toggle:visible").first.click()
    page.evaluate("Promise.allSettled(document.getAnimations().map((animation) => animation.finished))")
    return page.evaluate(shown)


def violations(page, where, rules):
    """List what axe-core finds serious in the elements that match a selector."""
    # axe-core fetches style sheets to preload them, which a page opened from a file may not do.
    options = {"resultTypes": ["violations"], "preload": False, **rules}
    found = page.evaluate("(given) => axe.run(...given)", [{"include": [where]}, options])
    for violation in found["violations"]:
        if violation["impact"] in ("serious", "critical"):
            first = violation["nodes"][0]
            yield f"{violation['id']} ({len(violation['nodes'])}): {first['html'][:120]}"


def barriers(page):
    """List the article's barriers, and its faint text in the light theme and the dark."""
    page.evaluate(EMPTY_SIDEBARS)
    page.evaluate(Axe().axe_script)
    yield from violations(page, "article", {"rules": {"color-contrast": {"enabled": False}}})
    for theme in "light", "dark":
        page.evaluate(THEME, theme)
        page.evaluate(SAMPLE)
    page.evaluate(KEEP_SAMPLES)
    for theme in "dark", "light":
        page.evaluate(THEME, theme)
        faint = violations(page, "[data-sample]", {"runOnly": ["color-contrast"]})
        yield from (f"{text}, in the {theme} theme" for text in faint)


def faults(page, path, solutions=0):
    """Open a page at desktop width and then at phone width, and list what is wrong with it."""
    found = []
    listeners = {
        "requestfailed": lambda request: found.append(f"failed request: {request.url}"),
        "pageerror": lambda error: found.append(f"script error: {error}"),
    }
    page.goto("about:blank")
    for event, listener in listeners.items():
        page.on(event, listener)
    try:
        page.set_viewport_size(DESKTOP)
        typeset(page, path)
        found += [f"unrendered formula: {text}" for text in page.evaluate(FORMULAS)]
        shown = page.locator("details.solution:has(p, .cell_input)").count()
        if shown != solutions:
            found.append(f"wrong number of solutions: {shown}, for {solutions} exercises")
        found += [f"missing image: {address}" for address in page.evaluate(IMAGES)]
        found += [f"broken link: {address}" for address in broken_links(page)]
        found += [f"plot does not change: {name}" for name in stuck_sliders(page)]
        found += [f"cut off on a desktop: {text}" for text in page.evaluate(CUT_OFF)]
        found += [f"scrolls on a desktop: {text}" for text in page.evaluate(SCROLLING, "html, article *")]
        page.set_viewport_size(PHONE)
        page.evaluate("Promise.allSettled(document.getAnimations().map((animation) => animation.finished))")
        found += [f"cut off on a phone: {text}" for text in page.evaluate(CUT_OFF)]
        # A generated derivation is set for a printed page, and scrolls in its own box.
        formulas = "article div.math:not(.tag_derivation *), article p:has(.math)"
        found += [f"formula too long for a phone: {text}" for text in page.evaluate(SCROLLING, formulas)]
        page.evaluate(THIN_OUT)  # It spoils the formulas and the code, so their checks are above.
        found += [] if phone_menu_opens(page) else ["the phone menu does not open"]
        page.keyboard.press("Escape")  # It shuts the menu.
        page.set_viewport_size(DESKTOP)
        found += [f"inaccessible: {text}" for text in barriers(page)]
    finally:
        for event, listener in listeners.items():
            page.remove_listener(event, listener)
    return found
