"""The page that `fit.report` writes says what the fit does, stands alone, and keeps users' text as text."""

import base64
import io
import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import pytest

import creditshocks as cs
from creditshocks.errors import CreditShocksWarning, SpecificationError
from creditshocks.structural.tables import rounded
from tests.economies import QUIET, noise, quick
from tests.models.global_var.worlds import quick_fit, rich_model

HOSTILE = '<script>alert("$x$")</script>'
DATA = noise(40).set_axis(["gdp", HOSTILE], axis=1)
MODEL = cs.VAR(DATA, 1, prior=cs.priors.Conjugate())


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.parts = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = re.sub(r"\s+", " ", " ".join(self.parts)).replace("\N{MINUS SIGN}", "-")

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.parts.append(data)


def test_the_page_has_every_section_and_the_fits_own_numbers(tmp_path):
    fit = cs.load(MODEL.fit(random_seed=7, **QUIET).to_netcdf(tmp_path / "fit.nc"))
    page = Page(fit.report(tmp_path / "note.html", title=HOSTILE, labels={"gdp": "Output"}, random_seed=5))
    sections = [attrs["id"] for tag, attrs in page.tags if tag == "section"]
    assert " ".join(sections) == "data specification convergence regimes volatility responses history forecast versions"
    for words in ("The chains have converged", "1980Q2 to 1989Q4", "Conjugate(", "the fit 7", "page's forecast 5"):
        assert words in page.text
    peak = cs.summarize(fit.identify().irf(20)).loc[("gdp", "gdp")]
    ahead = cs.summarize(fit.forecast(8, random_seed=5)).iloc[0]
    assert "Output {impact:.2f} {peak:.2f} 0 {lower:.2f} {upper:.2f}".format(**peak) in page.text
    assert "Output 1990Q1 {median:.2f} {lower:.2f} {upper:.2f}".format(**ahead) in page.text

    assert HOSTILE in page.text and not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert all(attrs["href"].startswith("#") for tag, attrs in page.tags if tag == "a")
    pictures = [attrs["src"].removeprefix("data:image/png;base64,") for tag, attrs in page.tags if tag == "img"]
    assert len(pictures) == 6 and all(plt.imread(io.BytesIO(base64.b64decode(own))).std() > 0 for own in pictures)
    assert not plt.get_fignums()


@pytest.mark.filterwarnings("ignore::creditshocks.errors.IdentificationWarning")
def test_the_reader_is_told_what_the_author_was_even_if_that_was_silenced(tmp_path):
    fit = quick(MODEL.replace(exog=noise(40, 1, seed=3)), 20)
    svar = fit.identify(cs.Signs({"one": {"gdp": "+"}, "other": {"gdp": "+"}}), random_seed=3)
    fit.extend(2000, progressbar=False)
    with pytest.warns(CreditShocksWarning, match="The report has no forecast.*`exog`"):
        text = Page(svar.report(tmp_path / "note.html", horizon=2, shocks="one")).text
    assert "NOT converged" in text and "2 chains of 20 draws" in text and "The report has no forecast" in text
    assert svar.origin.warnings[0] in text and "the identification 3" in text and "1 of the 2 identified" in text


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")
def test_a_global_forecast_uses_the_draws_and_the_covariance_of_the_identification(tmp_path):
    fit = quick_fit(rich_model("varx", exog=None, countries={}))
    solved = {"max_root": float(fit.stability().roots.median()), "covariance": "full"}
    text = Page(fit.identify(country="USA", **solved).report(tmp_path / "note.html", horizon=2, random_seed=5)).text
    for options, shown in ((solved, True), ({}, False)):
        last = cs.summarize(fit.forecast(8, series="USA", random_seed=5, **options)[:, :, -1]).iloc[0]
        assert (" ".join(map(rounded, last[["median", "lower", "upper"]])) in text) is shown
    assert f"no root above {solved['max_root']:g}" in text


@pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")
def test_the_page_shows_the_checks_that_it_is_given(tmp_path):
    data, asked = noise(80).set_axis(DATA.columns, axis=1), {"shocks": "gdp", "responses": HOSTILE}
    fit = quick(cs.ThresholdVAR(data, 1, threshold_variable="gdp", threshold=3.0, prior=cs.priors.Flat()), 40)
    svar, run = fit.identify(), {"random_seed": 1, "progressbar": False, "draws": 40, "chains": 2}

    def gap(own):
        return cs.regime_difference(own.identify().irf(1, **asked))

    projections = cs.local_projections(data, "gdp", 2, lags=1, state=fit, responses=HOSTILE)
    checks = {
        HOSTILE: {"VAR": svar.girf(2, paths=2, **asked), "projections": projections},
        "sizes": svar.girf(2, paths=2, size=[-1, 1], **asked),
        "variants": cs.robustness(fit, gap, {HOSTILE: {"lags": 70}, "longer": {"lags": 2}}, defaults=False, **run),
        "power": cs.power(fit, gap, 1.0, samples=2, **run),
    }
    page = Page(fit.report(tmp_path / "note.html", horizon=1, series="gdp", shocks="gdp", checks=checks))
    sections = [attrs["id"] for tag, attrs in page.tags if tag == "section"]
    assert sections[6:11] == ["check-1", "check-2", "check-3", "check-4", "history"]
    assert checks["variants"].verdict in page.text and checks["power"].verdict in page.text
    assert f"Check: {HOSTILE}" in page.text and "script" not in {tag for tag, _ in page.tags}
    assert "too few rows" in page.text and "small shocks only" in page.text and not plt.get_fignums()
    last = cs.summarize(projections, bands=0.9, horizons=[2]).iloc[0]
    assert " ".join(map(rounded, last[["median", "lower", "upper"]])) in page.text


def test_a_fit_without_a_seed_records_one_that_repeats_it():
    first = MODEL.fit(5, **QUIET).idata.posterior
    again = MODEL.fit(5, random_seed=int(first.attrs["random_seed"]), **QUIET).idata.posterior
    assert first["covariance"].equals(again["covariance"])


@pytest.mark.parametrize(
    "bad",
    [
        {"path": "fit.nc"},
        {"series": "gpd"},
        {"shocks": "x"},
        {"size": "big"},
        {"labels": 1},
        {"horizon": 0},
        {"outside": DATA},
        {"checks": [DATA]},
    ],
)
def test_a_bad_argument_is_named_and_the_older_file_stays(bad, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = {"path": "note.html"} | bad
    (tmp_path / arguments["path"]).write_text("older")
    with pytest.raises(SpecificationError, match=f"`{next(iter(bad))}`"):
        quick(MODEL, 5).report(**arguments)
    assert (tmp_path / arguments["path"]).read_text() == "older"
