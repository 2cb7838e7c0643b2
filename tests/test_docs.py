"""The docs' examples, links and pictures."""

import importlib
import inspect
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import lfi
from docs import examples, make_api
from lfi.project.schema import parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def shell(line, cli, monkeypatch):
    match shlex.split(line, comments=True):
        case ["lfi", *arguments]:
            assert cli(*arguments) is None
        case ["cd", folder]:
            os.chdir(folder)
        case ["pip", "install", package]:
            options = ["--no-index", "--no-build-isolation", "--target", "installed"]
            subprocess.run([sys.executable, "-m", "pip", "install", *options, package], check=True)
            monkeypatch.syspath_prepend(os.path.abspath("installed"))
            importlib.invalidate_caches()
        case ["make", target]:
            assert re.search(rf"(?m)^[\w ]*\b{target}\b[\w ]*:", (ROOT / "Makefile").read_text())
        case ["py" | "python", "make.py", task]:
            assert f"\ndef {task}(" in (ROOT / "make.py").read_text()
        case _:
            pytest.fail(f"cannot run {line!r}")


def is_slow(page):
    return any(block.mark == " slow" for block in examples.blocks(page))


@pytest.mark.parametrize(
    ("page", "slow"),
    [pytest.param(page, False, id=name_of(page)) for page in PAGES if examples.blocks(page)]
    + [
        pytest.param(page, True, marks=pytest.mark.slow, id=f"{name_of(page)}-slow")
        for page in filter(is_slow, PAGES)
    ],
)
@pytest.mark.filterwarnings("ignore:.*a weekly pattern")  # that validation's page is about
def test_the_examples_run(page, slow, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    shown, save = examples.pictures(page), Figure.savefig

    def saved(figure, path, **options):  # drawing takes long, and docs/make_pictures.py does it
        if isinstance(path, str | Path) and Path(path).name in shown:
            return Path(path).touch()
        return save(figure, path, **options)

    monkeypatch.setattr(Figure, "savefig", saved)
    names = examples.run(page, lambda line: shell(line, cli, monkeypatch), slow)
    for block in examples.blocks(page):
        if block.language == "toml" and block.title and "pyproject" not in block.title:
            (tmp_path / "block.toml").write_text(block.code, "utf-8")
            parse(tmp_path / "block.toml")
    if slow or not is_slow(page):
        assert set(shown) <= {path.name for path in tmp_path.rglob("*.png")}
    if page.name == "README.md":
        assert names["result"].best["growth"] == pytest.approx(np.repeat([1.2, 0.8], 5), abs=0.02)
    if page.name == "recipes.md":
        assert names["ode"].best == pytest.approx({"beta": 0.6, "gamma": 0.2}, rel=0.05)
        for name, truth in (("agents", {"beta": 0.04}), ("script", {"arrivals": 20})):
            assert name not in names or names[name].best == pytest.approx(truth, rel=0.15)
    if page.name == "tutorial.md":
        check_the_tutorial(page, names)


def check_the_tutorial(page, names):
    """Its data was made by its model, so the right answers are known."""
    code = "".join(block.code for block in examples.blocks(page) if block.language == "python")
    assert len(code.splitlines()) < 40
    beta = np.repeat([0.27, 0.19, 0.255], [35, 56, 91])
    band = names["result"].paths["beta"]
    assert ((band["low"] <= beta) & (beta <= band["high"])).mean() > 0.8
    low, high = names["weeks"].sum().quantile([0.05, 0.95])
    assert low < 13_996 < high
    assert names["checked"].findings[0].grade != "bad"

    def later(factors):
        rates = {"beta": beta * np.repeat([1, *factors], [126, 14, 42])}
        return np.mean(
            [sum(names["simulate"](rates, s, 182)["infections"][126:]) for s in range(40)]
        )

    for factors, row in zip(
        [(2 / 3, 1), (0.9, 0.9)], names["found"].table.itertuples(), strict=True
    ):
        assert row.low < later(factors) - later((1, 1)) < row.high < 0
    assert "later infections" in Path("winter.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_each_picture_is_small_and_shown_on_one_page():
    shown = sorted(name for page in PAGES[1:] for name in examples.pictures(page))
    files = {path.name: path.stat().st_size for path in (ROOT / "docs/pictures").glob("*.png")}
    assert shown == sorted(files) and max(files.values(), default=0) < 100_000


def test_every_page_is_in_the_sites_menu():
    menu = re.findall(r'"([^"]*\.md)"', (ROOT / "zensical.toml").read_text())
    assert sorted(menu) == sorted(map(name_of, PAGES[1:]))


def test_the_validations_thresholds_are_the_codes():
    text = (ROOT / "docs/validation.md").read_text()
    rows = re.findall(r"(?m)^\| `(\w+)\.([A-Z_]+)` \| ([\d.]+) \|", text)
    assert rows
    for module, name, value in rows:
        assert getattr(importlib.import_module(f"lfi.validation.{module}"), name) == float(value)


def test_every_package_is_in_the_wheel():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = [
        ".".join([name, *path.parent.relative_to(ROOT / folder).parts])
        for name, folder in settings["package-dir"].items()
        for path in (ROOT / folder).rglob("__init__.py")
    ]
    assert sorted(settings["packages"]) == sorted(found)


@pytest.mark.parametrize(("name", "section"), make_api.GUIDES.items())
def test_the_guide_explains_the_arguments_that_the_api_page_leaves_to_it(name, section):
    text = (ROOT / "docs" / section.partition("#")[0]).read_text()
    arguments = inspect.signature(getattr(lfi, name)).parameters.values()
    optional = [p.name for p in arguments if p.default is not p.empty]
    unexplained = [word for word in optional if not re.search(rf"\b{word}(=|`| =)", text)]
    assert set(unexplained) <= {"budget", "seed"}


def test_the_api_page_is_current():
    assert (ROOT / "docs/api.md").read_text() == make_api.page(), "run docs/make_api.py"
    assert all(
        name in (ROOT / "docs/methods.md").read_text() for name in lfi.calibrators.available()
    )
