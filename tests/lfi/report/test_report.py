import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import lfi
from lfi.cli import main

NAMES = ["<script>alert(1)</script>", "=1+1", "$\\bad{$"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    def simulate(params, seed, steps):
        if seed % 30 == 0:
            raise ValueError("<img src=x onerror=alert(2)>")
        noise = np.random.default_rng(seed).normal(0, 0.05, (3, steps))
        level = params["<b>"] + params["own"].mean() * np.arange(steps) / 9
        return dict(zip(NAMES, level + noise, strict=True))

    parameters = {"<b>": lfi.Real(1, 5, varies="time"), "own": lfi.Real(0, 1, varies="agent")}
    observed = simulate({"<b>": np.repeat([2, 4], 10), "own": np.array([0.5])}, 1, 20)
    problem = lfi.Problem(
        simulate,
        parameters,
        observed | {"date": pd.date_range("2031-03-01", periods=20)},
        agents=pd.DataFrame({"@job": ["<i>", "+1"] * 3}),
        clusters="@job",
        name=NAMES[0],
        steps=24,
    )
    store = tmp_path_factory.mktemp("report") / "runs.lfi"
    result = lfi.calibrate(problem, budget=120, store=store)

    def last_level(outputs):
        return outputs[NAMES[1]][-1]

    scenarios = {name: {"<b>": level} for level, name in enumerate(NAMES, 1)}
    rule = {"max_loss": 0.05, "replications": 10, "blocks": 2}
    return [
        lfi.validation.validate(problem, result, 120),
        lfi.validation.sensitivity(problem, budget=60, store=store),
        lfi.prediction_range(problem, last_level, 400, **rule, store=store),
        lfi.what_if(problem, result, scenarios, last_level, 48, start="2031-03-22"),
        lfi.load(store),
    ]


@pytest.fixture
def result(made):
    return made[-1]


def unexplained(page):
    """The columns of a page's tables that the words below them do not name."""
    missing = []
    for table, after in re.findall(r"(?s)<table>(.*?)</table>(.*?)(?=<table>|<h2|$)", page):
        named = ", " + ", ".join(re.findall(r"<dfn>(.*?)</dfn>", after)) + ", "
        missing += [
            th for th in re.findall(r"<th.*?>(.*?)</th>", table) if f", {th}, " not in named
        ]
    return missing


def test_the_page_and_the_notebook_in_a_browser(made, result, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    report, notebook = result.report(tmp_path / "report.html"), tmp_path / "notebook.html"
    cells = "".join(found._repr_html_() for found in made)
    notebook.write_text(f'<meta charset="utf-8"><link rel="icon" href="data:,">{cells}', "utf-8")
    requests, trouble = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda message: trouble.append(message))
        for path in (notebook, report):
            page.goto(path.as_uri())
            assert page.locator("script, b, i, img[onerror]").count() == 0
            texts = set(page.locator("td").all_inner_texts())
            assert {*NAMES, "<b>, from 2031-03-11", "2031-03-24"} <= texts
            assert "last_level is from" in page.inner_text("body")
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 100)")
            assert not unexplained(path.read_text("utf-8"))
            for width in (375, 1200):
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.inner_text("h1") == NAMES[0]
        assert page.locator("h2").all_inner_texts() == [
            *("Answer", "Fit", "Forecast", "Verdict", "What if", "Range of predictions"),
            *("Validation", "Sensitivity", "Posterior", "Clusters of agents", "Loss against runs"),
            *("Prior and posterior", "Methods", "Failed runs", "How to reproduce it"),
        ]
    files = [url for url in requests if not url.startswith("data:")]
    assert (files, trouble) == ([notebook.as_uri(), report.as_uri()], [])


def test_the_plots_have_the_results_own_bands_and_name_each(made, result):
    def ends(band):
        heights = band.get_paths()[0].vertices[:, 1]
        return [heights.min(), heights.max()]

    fit = result.plot()
    first, path = fit.axes[0], fit.axes[3]
    given, ahead = (
        t[t["output"] == NAMES[0]] for t in (result.tables["given_past"], result.forecast)
    )
    lines = {line.get_label(): line.get_ydata() for line in first.lines}
    assert list(lines["given the past: median"]) == list(given["median"])
    assert ends(first.collections[-1]) == pytest.approx(
        [ahead["low"].min(), ahead["high"].max()], 1e-3
    )
    band = result.paths["<b>"]
    assert ends(path.collections[0]) == [band["low"].min(), band["high"].max()]
    for figure in (fit, result.plot(kind="forecast"), result.plot(kind="paths")):
        bands = {band.get_label() for ax in figure.axes for band in ax.collections}
        keys = [text.get_text() for text in figure.legends[0].texts]
        assert all("%" in label for label in bands) and sum("%" in k for k in keys) >= len(bands)
    assert fit._repr_png_().startswith(b"\x89PNG")


def test_names_stay_text_in_the_export(result, tmp_path):
    for path in result.export(tmp_path):
        if path.suffix == ".csv":
            cells = pd.read_csv(path, header=None, dtype=str).stack().dropna()
            assert not cells.str.match(r"[=+@]").any(), path
    assert "'=1+1" in set(pd.read_csv(tmp_path / "fit.csv")["output"])
    assert {
        row["output"] for row in json.loads((tmp_path / "validation-outputs.json").read_text())
    } == set(NAMES)


@pytest.mark.filterwarnings("ignore::lfi.ConvergenceWarning")
@pytest.mark.parametrize(
    ("method", "section"),
    [("meta", "Components"), ("genetic", "Generations"), ("smc-abc", "Posterior")],
)
def test_each_methods_own_section(line, tmp_path, method, section):
    page = lfi.calibrate(line(), method, 100).report(tmp_path / "a.html").read_text()
    assert f">{section}</h2>" in page and not unexplained(page)


def test_the_verdict_follows_the_evidence(line, tmp_path):
    def verdict(result, *extras):
        return (
            result.report(tmp_path / "a.html", extras)
            .read_text()
            .partition("<strong>")[2]
            .partition("<")[0]
        )

    good, poor = (
        lfi.calibrate(line(), budget=80),
        lfi.calibrate(line(observed={"y": np.arange(20, 30)}), budget=20),
    )
    checks = lfi.validation.validate(line(), good)
    assert verdict(poor) == "Do not trust this model yet."
    assert (
        verdict(good)
        == verdict(lfi.calibrate(line(), "cma", 80, seed=1), checks)
        == "The model fits, but has not been validated."
    )
    assert verdict(good, checks) == "The model passed every check that was run."


def test_from_a_new_project_to_a_report(tmp_path):
    steps = [
        ["new"],
        ["sensitivity", "--budget", "40"],
        ["calibrate", "--budget", "60"],
        ["validate", "--turing", "--budget", "90"],
        ["report", "--tables", str(tmp_path / "t")],
    ]
    for command, *options in steps:
        with pytest.raises(SystemExit, match=r"^0$"):
            main([command, str(tmp_path), *options])
    page = (tmp_path / "project-report.html").read_text()
    assert ">Validation</h2>" in page and ">Sensitivity</h2>" in page
    assert (tmp_path / "project-turing-key.csv").exists() and (
        tmp_path / "t" / "history.json"
    ).exists()


@pytest.mark.parametrize(
    ("labels", "later"),
    [
        ({}, [3, 4]),
        ({"week": [2, 4, 6]}, [8, 10]),
        (
            {"month": pd.date_range("2020-01", periods=3, freq="MS")},
            pd.to_datetime(["2020-04", "2020-05"]),
        ),
    ],
)
def test_the_forecast_carries_the_datas_labels_on(labels, later):
    def simulate(params, seed, steps):
        return {"y": params["a"] * np.arange(1, steps + 1), "unseen": np.arange(steps), "n": 4}

    problem = lfi.Problem(simulate, {"a": lfi.Real(0, 4)}, labels | {"y": [2, 4, 6]})
    assert lfi.calibrate(problem, "random", 5).forecast is None
    forecast = lfi.calibrate(problem.replace(steps=5), "random", 9, check_runs=5).forecast
    assert list(forecast.index) == 2 * list(later)
    assert forecast["mean"].tolist() == forecast["high"].tolist() == [8, 10, 3, 4]
