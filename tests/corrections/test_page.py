import http.client
import json

import numpy as np
import pytest
import wfdb

import cardiorec
from browser import opened_page
from command_line import run
from reviewer import User, reviewing


def test_a_spoiled_record_is_mended_and_gives_the_labels_rmssd_after_a_restart(
    shared_data, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    record, count = str(shared_data / "mitdb/103"), 360 * 120
    marks, ecg = wfdb.rdann(record, "atr", sampto=count), wfdb.rdrecord(record, sampto=count).p_signal[:, 0]
    peaks = marks.sample[np.array(marks.symbol) != "+"]
    assert set(marks.symbol) == {"+", "N"}
    true_ms = np.sqrt(np.mean(np.diff(peaks / 0.36, 2) ** 2))

    def qrs(peak):
        return slice(peak - 22, peak + 22)

    def wave(peak):
        return ecg[qrs(peak)] - np.linspace(ecg[peak - 22], ecg[peak + 21], 44)

    faint, false, misplaced = peaks[30], peaks[60] + 160, peaks[[80, 100]]
    ecg[qrs(false)] += wave(peaks[60])
    ecg[qrs(faint)] -= 0.95 * wave(faint)
    for peak in misplaced:
        copy = wave(peak)
        ecg[qrs(peak)] -= 0.8 * copy
        ecg[qrs(peak + 36)] += copy
    cardiorec.write(
        cardiorec.Recording([cardiorec.Channel("II", ecg, 360, kind="ecg", unit="mV")]), "spoiled.edf"
    )

    with reviewing("spoiled.edf") as (server, address), opened_page(address) as page:
        user = User(page)
        user.press("d")
        assert "doubtful" in user.subject
        user.click_at(faint / 360 - 0.03, count=2)
        user.go_to(false / 360)
        user.click_at(false / 360)
        user.press("Delete", "Control+z", "Control+Shift+z")
        for peak in misplaced:
            user.go_to(peak / 360)
            user.press("+", "+")
            user.click_at((peak + 36) / 360)
            user.drag((peak + 36) / 360, peak / 360 - 0.04)
            user.press("n", "-", "-")
        assert page.inner_text("#saved") == "6 corrections saved"
        page.goto("about:blank")
        server.kill()
        with reviewing("spoiled.edf") as (_, again), page.context.browser.new_page() as fresh:
            fresh.goto(again)
            automatic, corrected = map(float, User(fresh).figure("RMSSD"))
            assert User(fresh).figure("Normal intervals")[1] == str(len(peaks) - 1)
    assert corrected == pytest.approx(true_ms, rel=0.02)
    assert automatic > 1.1 * true_ms
    assert "Corrections: 6 applied" in run("analyze", "spoiled.edf").stdout
    results = json.loads((tmp_path / "spoiled-report/results.json").read_text())
    assert results["rhythm"]["rmssd_ms"] == pytest.approx(corrected, abs=0.05)


def test_every_tool_works_by_mouse_and_keys_and_text_stays_text(review, bench, beats_s, tmp_path):
    hostile = tmp_path / "<i>'&amp;.edf"
    hostile.write_bytes(bench.read_bytes())
    one = review(hostile)
    with one.session.server(0) as server, opened_page(server.url) as page:
        user = User(page)
        user.press("e", "e", "Shift+E")
        assert user.subject.startswith(f"0:00:{beats_s[40]:.1f}"[:-1])
        user.press("m", "r")
        assert user.subject == "0:00:50.0"
        user.click_at(beats_s[100], plot="intervals", down_px=10)
        assert page.evaluate("ui.chosen.timeS") == pytest.approx(beats_s[100], abs=1)
        x, y = page.evaluate("plots.poincare.pointOf(19)")
        page.click("#poincare", position={"x": x, "y": y})
        user.wait()
        assert page.evaluate("ui.chosen.timeS") == pytest.approx(beats_s[20], abs=0.01)

        user.drag(beats_s[20], beats_s[20] + 1, shift=True)
        assert "60 bpm" in user.subject
        user.drag(70, 130, shift=True, plot="overview", down_px=40)
        user.press("g")
        page.keyboard.type("<b>task</b>")
        user.press("Enter")
        assert page.locator("#figures th").last.inner_text() == "<b>task</b>"
        user.click("[data-value=shapes]")
        page.locator("#families figure", has_text="3 V").get_by_text("Q", exact=True).click()
        user.click("[data-value=figures]")
        assert user.figure("V beats")[:2] == ["3", "0"]

        user.drag(10, 20, shift=True, plot="overview", down_px=40)
        page.select_option("#kind", "irregular")
        user.press("Home", "Escape", "p")
        assert "irregular" in user.subject
        user.press("x")
        user.drag(25, 30, shift=True, plot="overview", down_px=40)
        user.press("u")

        with page.context.browser.new_page(viewport={"width": 768, "height": 1024}) as tablet:
            tablet.goto(server.url)
            other = User(tablet)
            other.click_at(beats_s[3] + 0.25, down_px=240)
            other.click("[data-command=delete]")
            assert tablet.evaluate("document.documentElement.scrollWidth") <= 768
        page.wait_for_selector("#saved:text('6 corrections saved')")
        user.press("Control+z")  # its own last step, and not the other tab's
        user.click("[data-value=corrections]")
        assert page.locator("#corrections tr").first.inner_text().split("\t")[1] == "Deleted pulse"
        user.click("[data-command=report]")
        assert "Report written" in page.inner_text("#answer")
        assert page.inner_text("#name") == "<i>'&amp;"
        assert page.locator("main img, main i, #figures b, #corrections b").count() == 0
    summary = json.loads((one.folder / "results.json").read_text())
    assert summary["corrections"]["applied_count"] == 5
    assert (summary["ecg"]["q_count"], summary["segments"][0]["name"]) == (3, "<b>task</b>")


def test_intervals_and_cuff_readings_are_reviewed_too(review, strap, cuff, beats_s):
    beats_s = beats_s - beats_s[0]
    with review(strap(np.delete(beats_s, 70))).session.server(0) as server, opened_page(server.url) as page:
        user = User(page)
        user.press("d")
        page.mouse.move(*user.point(beats_s[70]))
        user.press("a")
        assert user.figure("Left out") == ["1", "0"]
        with review(cuff).session.server(0) as second, page.context.browser.new_page() as readings:
            readings.goto(second.url)
            user = User(readings)
            user.click("tr.rejected button")
            assert user.figure("Rejected") == ["1", "0"]
            assert "kept by hand" in readings.inner_text("#reading-rows")


VIEW = "/view?width=900&lanes=0&wide_from=0&wide_to=100&from=0&to="
DELETE = '{"entry": {"action": "delete", "signal": "ecg", "time_s": %s}}'


def test_requests_are_bounded_and_other_origins_change_nothing(review, bench, beats_s):
    one, valid = review(bench), DELETE % beats_s[5]
    cases = [
        (f"{VIEW}10", None, {}, 200),
        *(
            (f"{VIEW}{to}", None, {}, 400)
            for to in ("1e9", "nan", "-5", "", "10&width=1e9", "10&lanes=9", "10&wide_to=1e6")
        ),
        (f"{VIEW}10&lanes={'0,' * 17}", None, {}, 400),
        (f"{VIEW}10&x={'a' * 5000}", None, {}, 414),
        ("/cuff?person=0", None, {}, 400),
        ("/jump?signal=ecg&to=nowhere&from=0", None, {}, 400),
        ("/../pyproject.toml", None, {}, 404),
        *(("/change", body, {}, 400) for body in ("", "{}", "[" * 4000, DELETE % "1e99", DELETE % 149.99)),
        ("/change", '{"entry": {"action": "add", "signal": "ecg", "time_s": 1e6}, "snaps": true}', {}, 400),
        ("/change", " " * 5000, {}, 413),
        *(
            (path, body, headers, 403)
            for path, body in (("/change", valid), ("/report", ""), ("/state", None))
            for headers in (
                {"Origin": "http://other.invalid"},
                {"Host": "other.invalid"},
                {"Sec-Fetch-Site": "cross-site"},
            )
        ),
    ]
    with one.session.server(0) as server:
        for path, body, headers, status in [*cases, ("/change", valid, {}, 200)]:
            assert not one.folder.exists() or not list(one.folder.iterdir())
            connection = http.client.HTTPConnection(*server.server_address)
            connection.request("GET" if body is None else "POST", path, body, headers)
            with connection.getresponse() as response:
                assert response.status == status, (path[:80], body and body[:80], response.read())
            connection.close()


def test_figures_stay_dimmed_until_they_are_those_of_the_last_correction(bench, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with reviewing(bench) as (_, url), opened_page(url) as page:
        user, held = User(page), []
        before = int(user.figure("V beats")[0])
        page.route("**/figures?*", lambda route: held.append((route, route.fetch())))

        def wait_until(condition):
            assert any(condition() or page.wait_for_timeout(10) for _ in range(3000))

        def next_held():
            wait_until(lambda: held)
            return held.pop()

        for key in "..v":
            page.keyboard.press(key)
        route, outdated = next_held()
        for key in "..v":
            page.keyboard.press(key)
        wait_until(lambda: page.evaluate("state.count") == 2)
        route.fulfill(response=outdated)
        route, current = next_held()
        assert page.locator(".stale #figures").count() == page.locator(".stale #poincare").count() == 1
        route.fulfill(response=current)
        user.wait()
        assert page.locator(".stale #figures").count() == 0
        assert user.figure("V beats") == [str(before), str(before + 2)]
