"""Scenes for browser.py, in which the console could mislead or lose what was typed."""

import re

from playwright.sync_api import expect

PHONE = {"width": 390, "height": 800}


def says(page, *phrases):
    for phrase in phrases:
        expect(page.locator("main")).to_contain_text(phrase)


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def row(page, heading, name):
    section = page.locator("section", has=page.get_by_role("heading", name=heading, exact=True))
    return section.locator("tr", has=page.get_by_role("link", name=name, exact=True))


def sign_in_with(page, base, token):
    page.goto(f"{base}/sign-in")
    page.get_by_label("Token").fill(token)
    click(page, "Sign in")
    page.wait_for_url(base)


def work(page, incident):
    page.goto(incident)
    says(page, "Acknowledged by ana", "Assigned to kim", "https://wiki.example.com/cpu")
    page.get_by_label("Your name").fill("kim")
    page.get_by_label("Comment").fill("<i>a bad cable</i>")
    page.get_by_role("button", name="Add").dblclick()
    says(page, "Comment by kim", "<i>a bad cable</i>")
    click(page, "Resolve")
    says(page, "Resolved by kim")


def health(page, base, _token):
    page.goto(base)
    for first in (page.locator("#incidents-0"), page.locator("#firing-reports-0")):
        expect(first).to_contain_text("pay-1")
        expect(first.locator(".urgent")).to_have_text("P1")
    expect(row(page, "Groups", "wide")).to_contain_text(re.compile(r"firing.*60\s*55", re.DOTALL))
    page.goto(f"{base}?q=healthy-1")
    expect(row(page, "Groups", "pay")).to_contain_text("P1 firing")

    page.goto(f"{base}/entity?group=svc2&entity=a-2")
    expect(row(page, "Series", "stopped")).to_contain_text("No data")
    page.goto(f"{base}/series?group=held&entity=h-1&metric=load")
    says(page, "Deviating", "its rule watches only down", "Not reported: direction")
    page.goto(f"{base}/entity?group=ramp&entity=r-1")
    low, high = row(page, "Series", "load").locator("[data-label='Normal range']").inner_text().split(" to ")
    assert 10 < float(low) < 20.5 < float(high) < 30, (low, high)
    expect(row(page, "Series", "flat").locator("[data-label='Normal range']")).to_have_text("1")
    says(page, re.compile(r"At its worst it was 500[01]"))
    page.get_by_role("link", name="Reported").first.click()
    expect(page.locator("article")).to_contain_text(re.compile(r"At its worst it was 500[01]"))

    # From a report's heading to its plot, whose keys work at once and go to the anomaly.
    page.locator("article h2").get_by_role("link", name="load").click()
    expect(page.locator("output")).to_contain_text("UTC")
    for key in ("+", "+", "+", "ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator("output")).to_contain_text(re.compile(r": 15[01].*flagged"))
    page.keyboard.press("ArrowLeft")
    expect(page.locator("output")).to_contain_text(re.compile(r": 2[01]"))


def lists(page, base, token):
    sign_in_with(page, base, token)
    for query, found in (("q=w-37", "wide"), ("q=p1+env%3Dprod", "pay-1"), ("to=2026-01-01T20:00", "a-2")):
        for noun in ("reports", "incidents"):
            page.goto(f"{base}/{noun}?{query}")
            expect(page.locator("tbody tr")).to_have_count(1)
            says(page, found)
    page.goto(f"{base}/reports?group=svc2")
    page.get_by_role("link", name="Resolved", exact=True).click()
    expect(page.locator("h1")).to_have_text("Resolved reports in svc2")
    summary = page.locator("tbody a").first.inner_text()
    page.locator("tbody a").first.click()
    expect(page.locator("article h1")).to_have_text(summary)
    says(page, "Resolved on")
    for button, marks in (("Yes", 1), ("Clear the mark", 0)):
        click(page, button)
        expect(page.locator("#word")).to_have_count(marks)
        listing = page.context.new_page()
        listing.goto(f"{base}/reports")
        expect(listing.get_by_text("Worth the time")).to_have_count(marks)

    page.goto(f"{base}?group=wide")
    page.get_by_role("link", name="Show more").click()
    expect(page.locator("#entities-50")).to_be_in_viewport()
    page.get_by_role("navigation").get_by_role("link", name="Reports").click()
    expect(page.locator("h1")).to_have_text("All reports in wide")


def dead_letters(page, base, _token):
    page.goto(f"{base}/dead-letters")
    expect(row(page, "By reason", "late")).to_contain_text("1500")
    page.get_by_role("link", name="Show more").click()
    says(page, "200 of 1501")
    page.get_by_role("link", name="unreadable").click()
    expect(page.locator("mark")).to_have_text("!")


def silences(page, base, token):
    sign_in_with(page, base, token)
    page.goto(f"{base}/silences")
    matchers, duration = page.get_by_label("Matchers"), page.get_by_label("For, or until")
    matchers.fill("entitiy=a-2")
    duration.fill("soon")
    page.get_by_label("Why").fill("a new disk")
    click(page, "Silence")
    says(page, 'Nothing was saved. "soon" is not')
    duration.fill("95m")
    click(page, "Silence")
    says(page, "Nothing was saved. It matches no series", "Nothing has entitiy=a-2")
    matchers.fill("group=svc2 entity=a-2")
    click(page, "Preview")
    says(page, "It matches 2 series of one entity.")
    fields = page.locator("main form").evaluate("form => Object.fromEntries(new FormData(form))")
    assert page.request.post(f"{base}/silences", form=fields, headers={"Sec-Fetch-Site": "same-origin"}).ok
    click(page, "Silence")
    says(page, "The silence is saved.", "It matches 2 series of one entity.", "a new disk")

    page.goto(f"{base}/silences")
    expect(page.locator("tbody tr")).to_have_count(1)
    listed = page.locator("tbody").inner_text()
    click(page, "End")
    says(page, "None is in force")
    click(page, "Undo")
    says(page, "The silence is saved.")
    assert page.locator("tbody").first.inner_text() == listed
    page.goto(f"{base}/silences")
    matchers.fill("group=wide")
    page.get_by_label("Only every").fill("Sat 02:00-04:00 Europe/Berlin")
    click(page, "Silence")
    expect(page.locator("[data-label=Holds]")).to_have_text("every Sat 02:00-04:00 Europe/Berlin")


def subscriptions(page, base, token):
    sign_in_with(page, base, token)
    edit, other = f"{base}/subscriptions/edit?group=svc2&entity=a-2", page.context.new_page()
    page.goto(edit.replace("a-2", "a-22"))
    page.get_by_label("Recipients").fill("me@example.com")
    click(page, "Save")
    says(page, "Nothing was saved.", "Nothing that is being watched matches svc2 / a-22")
    page.get_by_label("Model or host").fill("a-2")
    click(page, "Save")
    says(page, "The subscription is saved", "Only adds mail for its recipients")

    for tab, address in ((page, "first@example.com"), (other, "second@example.com")):
        tab.goto(edit)
        tab.get_by_label("Recipients").fill(address)
    click(page, "Save")
    says(page, "The subscription is saved")
    click(other, "Save")
    says(other, "Nothing was saved. Someone else has saved", "first@example.com")
    click(page, "Remove")
    says(page, "None yet")
    click(other, "Save")
    says(other, "Nothing was saved. Someone has removed")
    expect(other.get_by_label("Recipients")).to_have_value("second@example.com")
    click(page, "Undo")
    says(page, "first@example.com")

    page.goto(edit)
    page.get_by_label("Decide for everyone").check()
    page.get_by_role("checkbox", name="load", exact=True).check()
    page.get_by_label("Report when").select_option("10")
    for button in ("Preview", "Save"):
        click(page, button)
        says(page, "it takes 10 of the chosen series at once, and no entity has more than 1")


def signed_out(page, base, token):
    sign_in_with(page, base, token)
    page.locator("#incidents-0 a").first.click()
    page.get_by_label("Comment").fill("Looking at the disks")
    page.context.clear_cookies()
    click(page, "Add")
    says(page, "Nothing was saved. You are no longer signed in.")
    sign_in_with(page.context.new_page(), base, token)
    click(page, "Send it again")
    says(page, "The comment is saved.", "Looking at the disks")


def no_broker(page, base):
    page.goto(f"{base}/silences?preview=1&matchers=entity%3Da")
    page.get_by_label("Why").fill("a new disk")
    click(page, "Silence")
    says(page, "Nothing was saved. Watchfire cannot reach Kafka")
    expect(page.get_by_label("Why")).to_have_value("a new disk")


def demo(page, base):
    page.goto(f"{base}/reports?q=search-07")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.goto(f"{base}/subscriptions/edit?group=feed&entity=ranker-v9")
    page.get_by_label("Recipients").fill("me@example.com")
    click(page, "Preview")
    says(page, "would have sent 1 mail.")
    page.get_by_label("Others").fill("clicks7d")
    page.get_by_role("checkbox", name="mean", exact=True).check()
    for button in ("Preview", "Save"):
        click(page, button)
        says(page, "its entities have no clicks7d")

    page.goto(f"{base}/reports?q=ranker-v9")
    page.locator("tbody a").first.click()
    page.locator("[data-label=Anomaly] a").first.click()
    expect(page.locator("path.value")).to_have_count(1)
    for name, phrase in (("dead-letters", "unreadable"), ("silences", "backup"), ("rollouts", "unhealthy")):
        page.goto(f"{base}/{name}")
        says(page, phrase)
    page.set_viewport_size(PHONE)
    page.get_by_role("link", name="checkout-v412").click()
    assert page.locator("img").first.bounding_box()["width"] < PHONE["width"]
    for _ in range(180):
        page.goto(f"{base}/tuning?q=queue+etl-1")
        if page.locator("tbody tr").count():
            return
        page.wait_for_timeout(1000)
    raise AssertionError("no series is tuned")
