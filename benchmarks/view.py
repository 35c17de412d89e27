"""The motor loop and the camera path of a servo, with and without the page: `python -m benchmarks.view [SECONDS]`.

The browser runs on this machine, and does not paint its 3D canvas, which without a GPU would measure the painting.
Rates are counted from the run's reports, over 8 s a case unless SECONDS is given. The target is 95% of the loop's rate
without a viewer, with the page open. It needs an idle machine.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.common import table
from liestream.demos.loader import load_demo
from liestream.viz.page.viewer import Viewer
from tests.browser import chromium, executable, opened, press


def measure(seconds, served, browser=None):
    """Over `seconds` that begin once the page has loaded."""
    viewer, reports = Viewer(port=0), []
    graph = load_demo("servo", {}, [viewer.jog] if served else []).graph
    if served:
        viewer.show(graph)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(graph.run, watch=reports.append)
        try:
            while not reports and not run.done():
                time.sleep(0.1)
            page = browser and opened(browser, viewer.url)
            time.sleep(2)
            first = reports[-1]
            time.sleep(seconds)
            last = reports[-1]
            if page:
                page.close()
        finally:
            graph.stop()
    assert not run.result().faults, run.result()
    span = last.duration - first.duration
    joints, sightings = ((last.streams[s].messages - first.streams[s].messages) / span for s in ("joints", "sightings"))
    return joints, last.arms["arm"].late - first.arms["arm"].late, sightings


def reactions(browser):
    """Seconds from closing the page in mid-jog to the last command that moves, and from STOP to the end of the run."""
    viewer, moving = Viewer(port=0), []
    graph = load_demo("jog", {}, [viewer.jog]).graph
    graph["commands"].subscribe(lambda command: abs(command.dq).max() > 1e-3 and moving.append(time.monotonic()))
    ended = []
    graph["commands"].subscribe(on_completed=lambda: ended.append(time.monotonic()))
    viewer.show(graph)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(graph.run)
        try:
            while not viewer.url and not run.done():
                time.sleep(0.1)
            press(page := opened(browser, viewer.url), "Z+")
            time.sleep(2)
            closed = time.monotonic()
            page.close()
            page = opened(browser, viewer.url)
            time.sleep(1)
            page.get_by_role("button", name="STOP").hover()
            pressed = time.monotonic()
            page.mouse.down()
            run.result(30)
        finally:
            graph.stop()
    return moving[-1] - closed, ended[0] - pressed


if __name__ == "__main__":
    seconds = float(sys.argv[1]) if sys.argv[1:] else 8.0
    if executable() is None:
        print("Skipped: chromium is not on the PATH")
        sys.exit()
    results = {"no viewer": measure(seconds, False), "served, not open": measure(seconds, True)}
    with chromium() as browser:
        results["open in Chromium"] = measure(seconds, True, browser)
        jog, stop = reactions(browser)
    plain = results["no viewer"][0]
    table(
        ["page", "joints, Hz", "of no viewer", "late ticks", "sightings, Hz"],
        [[name, f"{hz:.1f}", f"{hz / plain:.3f}", late, f"{seen:.1f}"] for name, (hz, late, seen) in results.items()],
    )
    print(f"\nAt rest {jog:.2f} s after the page is closed in mid-jog. The run has ended {stop:.2f} s after STOP.")
    sys.exit(results["open in Chromium"][0] < 0.95 * plain)
