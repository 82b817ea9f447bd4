"""A person in headless Chromium: browser.py SCENE ARGUMENT…

Each scene fails on a script error, a dialog, or a request to another server.
"""

import os
import sys
from pathlib import Path
from urllib.parse import urlsplit

import console_faults
from playwright.sync_api import expect, sync_playwright

PHONE = {"width": 375, "height": 720}
faults = []


def follow_mail(page, mail):
    page.set_content(Path(mail).read_text())
    page.get_by_role("link", name="Open the report").click()
    page.wait_for_url("**/console/**")


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(80):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    raise AssertionError(f"Tab never reaches {target}")


def press(page, target):
    tab_to(page, target)
    page.keyboard.press("Enter")


def crawl(page, mail, *names):
    """As a mail scanner on a phone: opens every link. Somewhere each name must be shown as text."""
    page.set_viewport_size(PHONE)
    follow_mail(page, mail)
    waiting, seen, text = [page.url], {page.url}, ""
    for address in waiting:
        assert page.goto(address).status == 200, address
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{address} is too wide"
        assert page.locator("script").count() == 1 and page.locator("[onerror]").count() == 0, address
        text += page.locator("main").inner_text()
        found = page.locator("a").evaluate_all("links => links.map(link => link.href.split('#')[0])")
        waiting += sorted(set(found) - seen)
        seen.update(found)
    assert all(name in text for name in names), [name for name in names if name not in text]
    print(*sorted({urlsplit(address).path.split("/")[2:3][0] for address in seen if "/console/" in address}))


def feedback(page, mail):
    """By keyboard alone."""
    follow_mail(page, mail)
    assert page.locator("article img").first.evaluate("image => image.naturalWidth") > 0
    press(page, page.get_by_role("button", name="No", exact=True))
    expect(page.locator("#word")).to_have_text("It is marked as not worth it.")


def silence(page, mail):
    page.set_viewport_size(PHONE)
    follow_mail(page, mail)
    page.get_by_text("Silence…").click()
    page.get_by_label("Why").fill("<i>kernel upgrade</i>")
    page.get_by_role("button", name="Silence").click()
    page.get_by_role("link", name="Silenced").click()
    expect(page.get_by_role("cell", name="<i>kernel upgrade</i>")).to_be_visible()


def subscribe(page, mail, dropped, kept, recipient):
    """Subscribes to two metrics, and then changes that to one of them."""
    follow_mail(page, mail)
    page.get_by_role("link", name="Subscription", exact=True).click()
    for metric in (dropped, kept):
        page.get_by_role("checkbox", name=metric).check()
    page.get_by_label("Decide for everyone").check()
    page.get_by_label("Recipients").fill("not an address")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("alert")).to_contain_text("recipients")
    page.get_by_label("Recipients").fill(recipient)
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_role("status")).to_contain_text("would have sent 1 mail.")
    page.get_by_role("button", name="Save").click()

    page.get_by_role("table").get_by_role("link").click()
    page.get_by_role("checkbox", name=dropped).uncheck()
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_role("status")).to_contain_text("would have sent 0 mails.")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("cell", name=kept)).to_be_visible()


def explore(page, base, entity, metric, *phrases):
    """Finds a series by keyboard, and zooms in and out."""
    page.goto(base)
    page.keyboard.press("/")
    page.keyboard.type(entity.upper())
    page.keyboard.press("Enter")
    page.wait_for_url("**q=*")
    press(page, page.get_by_role("link", name=entity, exact=True))
    page.wait_for_url("**/entity?*")
    press(page, page.get_by_role("link", name=metric, exact=True).first)
    for phrase in phrases:
        expect(page.locator("main")).to_contain_text(phrase)
    plot, line = page.get_by_role("img", name="History"), page.locator("path.value")

    def steps():
        return line.get_attribute("d").count(",")

    whole = steps()
    tab_to(page, plot)
    page.keyboard.press("+")
    assert 0.4 < steps() / whole < 0.6
    page.keyboard.press("0")
    assert steps() == whole and page.locator("path.band").count() and page.locator("circle.flag").count()
    box = plot.bounding_box()
    plot.drag_to(plot, source_position={"x": 200, "y": 99}, target_position={"x": 200 + box["width"] / 5, "y": 99})
    assert 0.1 < steps() / whole < 0.3
    print(whole)


def incident(page, mail):
    """From a mail to its incident, and on to a stretch that is marked in the cause's plot."""
    page.set_content(Path(mail).read_text())
    page.get_by_role("link", name="Open the incident").click()
    page.wait_for_url("**/console/incidents/*")
    for phrase in ("Timeline", "Affected", "pool size 5", "web"):
        expect(page.locator("main")).to_contain_text(phrase)
    assert page.locator("article img").first.evaluate("image => image.naturalWidth") > 0
    page.goto(page.url.split("/incidents/")[0] + "/series?group=db&entity=db-0&metric=latency_ms")
    plot = page.get_by_role("img", name="History")
    expect(page.locator("path.change")).to_have_count(3)
    x = page.locator("circle.flag").first.bounding_box()["x"] - plot.bounding_box()["x"]
    plot.drag_to(plot, source_position={"x": x, "y": 99}, target_position={"x": x + 30, "y": 99})
    page.get_by_role("link", name="Explain this stretch").click()
    expect(page.locator("main")).to_contain_text("likely cause is in db")


def sign_in(page, base, reader, writer):
    page.goto(f"{base}/console/silences")
    for token, outcome in (("wrong", "none of this server's tokens"), (reader, "None is in force")):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text(outcome)
    expect(page.get_by_role("button", name="Silence")).to_have_count(0)
    page.get_by_role("link", name="Sign in to make changes").click()
    page.get_by_label("Token").fill(writer)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Silence")).to_be_visible()
    assert writer not in str(page.context.cookies())

    # Another port is the same site, so the cookie is sent. This page is made up in the browser, with no server.
    other = page.context.new_page()
    fields = "<input name=matchers value=entity=*><input name=duration value=1h>"
    form = f"<form method=post action='{base}/console/silences'>{fields}<button>Win</button>"
    other.route("**/bait", lambda route: route.fulfill(body=form, content_type="text/html"))
    other.goto(f"{urlsplit(base).scheme}://127.0.0.1:8/bait")
    other.get_by_role("button").click()
    expect(other.locator("main")).to_contain_text("must come from one of the console's own pages")

    page.get_by_role("button", name="Sign out").click()
    page.goto(f"{base}/console")
    expect(page.get_by_label("Token")).to_be_visible()


def watch(request):
    if request.url.startswith("http") and urlsplit(request.url).netloc != urlsplit(request.frame.page.url).netloc:
        faults.extend([] if request.is_navigation_request() else [f"it loads {request.url}"])


with sync_playwright() as playwright:
    loopback_only = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    browser = playwright.chromium.launch(
        executable_path=os.environ["WATCHFIRE_TEST_CHROMIUM"], args=[loopback_only, "--no-proxy-server"]
    )
    # The test's certificate is self-signed. Another client checks it.
    page = browser.new_context(ignore_https_errors=True).new_page()
    page.set_default_timeout(90_000)
    expect.set_options(timeout=90_000)
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda note: "Content Security" in note.text and faults.append(note.text))
    page.on("request", watch)
    (vars(console_faults) | globals())[sys.argv[1]](page, *sys.argv[2:])
    assert not faults, faults
