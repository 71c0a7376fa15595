"""Reads what the trend chart reads, and operates the chart in a browser."""

import json

from playwright.sync_api import expect


def trend_of(plant, point, start_ms, end_ms, steps=300):
    reply = plant.get(f"/ui/trend-data?point={point}&from={start_ms}&to={end_ms}&steps={steps}")
    return json.loads(reply.body)["points"][0]


def drawn(page):
    """Wait until the chart shows the view of the address. Return the box of its time axis."""
    expect(page.locator("#chart")).to_have_attribute("aria-busy", "false")
    page.locator(".area").scroll_into_view_if_needed()
    return page.locator(".pane > svg").first.evaluate(
        """(pane) => {
            const { e: x, f: y } = pane.parentNode.getScreenCTM();
            return { x, y, width: pane.width.baseVal.value };
        }"""
    )


def at(box, share):
    return box["x"] + share * box["width"], box["y"] + 40


def swipe(page, *fingers):
    """Move each finger, which is a pair of places, from the first to the second."""
    session = page.context.new_cdp_session(page)
    for step in range(9):
        points = [
            {"x": x + (to_x - x) * step / 8, "y": y + (to_y - y) * step / 8}
            for (x, y), (to_x, to_y) in fingers
        ]
        kind = "touchMove" if step else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.evaluate("new Promise(requestAnimationFrame)")  # The page gets input with its next frame.
