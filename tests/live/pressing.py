"""Using the page as a person does."""

from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"


def press(tab, name, key="Enter"):
    """By keyboard alone: Tab until the control with this name has the focus."""
    control = tab.get_by_role("button", name=name, exact=True)
    expect(control).to_be_enabled()
    expect(control).to_be_visible()
    for _ in range(60):
        if control.evaluate("node => node === document.activeElement"):
            return tab.keyboard.press(key)
        tab.keyboard.press("Tab")
    raise AssertionError(f"the keyboard cannot reach {name}")


def plan(tab, movements, repetitions, hold=1.5, rest=1.2):
    for box in tab.locator("#movements label").all():
        box.locator("input").set_checked(box.inner_text().strip() in movements)
    for field, value in (("repetitions", repetitions), ("hold", hold), ("rest", rest)):
        tab.fill(f"#{field}", str(value))


def drawn(tab, hand):
    return tab.locator(f"#{hand} svg").inner_html()


def fits_the_window(tab):
    return tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
