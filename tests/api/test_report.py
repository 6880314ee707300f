"""The report, and results as frames and in notebooks."""

import pickle
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

import coreals
from coreals._cli.main import cli

MARKUP = '<script>alert("{}")</script><img src=x onerror=y>&amp;'
CLICKS = coreals.datasets.clicks(200, 80, 3000)
STARS = coreals.datasets.long_tail(100, 60, 2500)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, text):
        self.texts.append(text)

    def after(self, heading):
        return self.texts[self.texts.index(heading) + 1 :]


def report(model, test, folder, **options):
    result = coreals.write_report(model, test, folder / "report.html", **options)
    return result, Page((folder / "report.html").read_text("utf-8"))


def with_markup(matrix):
    ids = (
        [MARKUP.format(f"{kind}{n}") for n in range(size)]
        for kind, size in zip("ui", matrix.shape, strict=True)
    )
    return coreals.Ratings(matrix, *ids)


def test_ids_and_titles_stay_text(tmp_path):
    train, test = with_markup(CLICKS.train), with_markup(CLICKS.test)
    model = coreals.fit(train, 4, feedback="implicit")
    titles = {item: "</li><b>" + item for item in train.item_ids[::2]}
    _, page = report(model, test, tmp_path, titles=titles)
    assert (
        {*titles.values(), *train.item_ids[1::2]} >= {t for t in page.texts if '"i' in t} != set()
    )
    assert len(set(page.texts) & set(train.user_ids)) == 3
    why = model.explain(train.user_ids[0], train.item_ids[0])
    for each in page, Page(train._repr_html_()), Page(why._repr_html_()):
        assert not each.tags & {"script", "img", "a", "link", "iframe"}
        assert not each.attributes & {"src", "href", "onerror"}
        assert any("<script>" in text for text in each.texts)


def test_the_groups_are_those_of_the_lists(tmp_path):
    model = coreals.fit(CLICKS.train, 4, feedback="implicit", neighbours=True)
    result, page = report(model, CLICKS.test, tmp_path)
    assert dict(result) == dict(coreals.evaluate(model, CLICKS.test))
    lists = model.recommend_frame()
    lists["hit"] = CLICKS.test.tocsr()[lists.user.to_numpy(), lists.item.to_numpy()] > 0
    held_out, counts = CLICKS.test.tocoo(), CLICKS.train.sum(axis=0)
    popularity = np.bincount(CLICKS.train.tocoo().col, minlength=len(counts))
    texts, n_groups = page.after("By how popular the item is"), 0
    for at, text in enumerate(texts):
        if found := re.fullmatch(r"(\d+)(?: to (\d+))? in training \((\d+) held out\)", text):
            is_in = (popularity >= int(found[1])) & (popularity <= int(found[2] or found[1]))
            assert is_in[held_out.col].sum() == int(found[3])
            assert texts[at + 2] == f"{lists.hit[is_in[lists.item]].sum() / int(found[3]):.1%}"
            n_groups += 1
    assert n_groups >= 4
    texts = page.after("By how active the user is")
    groups = [
        (int(found[1]), float(texts[at + 2]))
        for at, text in enumerate(texts)
        if (found := re.search(r"\((\d+) users\)", text))
    ]
    sizes, ndcgs = np.transpose(groups)
    assert np.average(ndcgs, weights=sizes) == pytest.approx(result["ndcg"], abs=1e-3)


def test_each_kind_of_model_gets_its_sections(tmp_path):
    train, test = coreals.split(coreals.datasets.event_log(200, 80, 3000), "temporal")
    _, page = report(coreals.fit(train, 4, horizon="7d"), test, tmp_path, exclude_seen=False)
    assert {"The terms of a score", "transitions", "own items again"} <= set(page.texts)
    _, page = report(coreals.tune(STARS.train, [2, 4]), STARS.test, tmp_path, diversity=0.2)
    assert {"The search", "The learning curve", "rmse", "diversity@10"} <= set(page.texts)
    with pytest.warns(UserWarning, match="does not hold its training ratings"):
        _, page = report(
            coreals.fit(STARS.train, keep_seen=False, max_iter=1), STARS.test, tmp_path
        )
    assert "Some users' lists" not in page.texts


def test_the_command_writes_the_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    coreals.Ratings(STARS.train).to_frame().to_csv("ratings.csv", index=False)
    pd.DataFrame({"item": range(60), "title": "Брат"}).to_csv(
        "titles.csv", index=False, encoding="cp1251"
    )
    result = CliRunner().invoke(
        cli, "evaluate ratings.csv --report r.html --titles titles.csv --encoding cp1251"
    )
    assert result.output.endswith("The report is in r.html\n")
    assert "Брат" in (tmp_path / "r.html").read_text("utf-8")
    for flags in "--titles titles.csv", "--report ratings.csv", "--report r.html --folds 2":
        assert CliRunner().invoke(cli, f"evaluate ratings.csv {flags}").exit_code == 2


@pytest.mark.parametrize(
    "columns",
    [
        {},
        {"plays": [5.0, 3.0, 4.0]},
        {"time": pd.to_datetime(["2020-01-01", "2021-02-03", "2019-01-01"])},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_ratings_give_back_their_table(columns):
    table = pd.DataFrame({"user": ["ann", "ann", "bo"], "item": [1, 2, 1], **columns})
    frame = coreals.Ratings.from_frame(table).to_frame()
    pd.testing.assert_frame_equal(frame, table, check_dtype=False)


def test_repeated_events_keep_their_own_times():
    table = pd.DataFrame({"user": 1, "item": [7, 7, 8], "time": [10, 30, 20]})
    assert coreals.Ratings.from_frame(table).to_frame().equals(table)
    counts = coreals.Ratings.from_frame(table[["user", "item"]]).to_frame()
    assert counts["count"].tolist() == [2, 1]


def test_results_are_frames_and_tables():
    tuning = coreals.tune(STARS.train, [2, 4])
    model, result = tuning.model, coreals.evaluate(tuning.model, STARS.test)
    why = model.explain(0, 1)
    assert why.to_frame()["contribution"].sum() == pytest.approx(why.score)
    assert pa.table(why.to_frame())["item"].drop_null().to_pylist() == why.items.tolist()
    assert result.to_frame().set_index("metric").loc["rmse", "model"] == result["rmse"]
    assert tuning.to_frame()["rmse"][0] == tuning.score
    assert model.history.to_frame()["rmse"].tolist() == [sweep.rmse for sweep in model.history]
    assert pickle.loads(pickle.dumps(model.history)) == tuple(model.history)
    for each in why, result, tuning, model.history, coreals.cross_validate(STARS.train, 2, folds=2):
        assert set(each.to_frame().columns) <= set(Page(each._repr_html_()).texts)


TITLES = {"movieId": [0, 1, 2], "year": [1979, 1995, 2009], "name": ["Alien", None, "Up"]}


@pytest.mark.parametrize(
    "titles",
    [
        {"0": "Alien", 2: "Up"},
        pd.Series(TITLES["name"]),
        pd.DataFrame(TITLES),
        pd.DataFrame(TITLES).set_index("movieId"),
        pl.DataFrame(TITLES),
        pa.table(TITLES),
        TITLES,
    ],
    ids=lambda titles: type(titles).__module__,
)
def test_lists_take_titles_in_any_form(titles):
    model = coreals.fit([[5, 3, 1], [4, 2, 1]], rank=1)
    frame = model.recommend_frame(0, titles=titles, exclude_seen=False)
    assert_array_equal(frame["item"], model.recommend(0, exclude_seen=False)[0])
    assert frame["title"].fillna("").tolist() == ["Alien", "", "Up"]


def test_row_numbers_are_not_taken_for_the_ids_of_titles():
    model = coreals.fit(coreals.Ratings([[5, 3, 1], [4, 2, 1]], item_ids=[1, 2, 3]), rank=1)
    for titles in pd.DataFrame(TITLES)["name"], pd.DataFrame(TITLES)[["name"]]:
        with pytest.raises(ValueError, match="only row numbers"):
            model.recommend_frame(titles=titles)


FILMS = pd.DataFrame({"id": [2, 1, 1995, 7], "title": [*"DCBA"], "year": [1995, 1, 2, 1995]})


@pytest.fixture(scope="module")
def films():
    return coreals.fit(coreals.Ratings([[5, 3, 1, 2], [4, 2, 1, 5]], item_ids=FILMS["id"]), rank=1)


@pytest.mark.parametrize(
    "titles",
    [
        FILMS.rename_axis("row"),
        FILMS.sort_values("title"),
        FILMS.set_index("id"),
        FILMS.set_index("id").rename_axis(None),
        FILMS.set_index("id").rename_axis("movieId").assign(id=[10, 1, 12, 13]),
        FILMS.rename(columns={"id": "code"}).set_axis([0, 1, 2, 9]),
    ],
)
def test_the_ids_of_titles_are_found_in_a_column_or_in_the_index(films, titles):
    frame = films.recommend_frame(0, titles=titles, exclude_seen=False)
    assert dict(zip(frame["item"], frame["title"], strict=True)) == {
        2: "D",
        1: "C",
        1995: "B",
        7: "A",
    }


def test_row_numbers_are_noticed_after_sorting_or_filtering(films):
    with pytest.raises(ValueError, match="only row numbers"):
        films.recommend_frame(titles=FILMS.sort_values("title")["title"])
    for titles in FILMS.drop(index=1)["title"], FILMS.drop(index=1)[["title"]]:
        with pytest.warns(UserWarning, match="may be row numbers"):
            films.recommend_frame(titles=titles)


def test_titles_in_parquet_are_refused_as_such(films, tmp_path):
    FILMS.to_parquet(tmp_path / "titles.parquet")
    with pytest.raises(ValueError, match="not from Parquet"):
        films.recommend_frame(titles=tmp_path / "titles.parquet")


def test_the_page_says_how_its_lists_were_made_and_judged(tmp_path):
    train, test = coreals.split(coreals.datasets.event_log(200, 60, 3000), "leave-last-out")
    model = coreals.fit(train, 4, horizon="next")
    _, page = report(model, test, tmp_path, relevant_from=1)
    assert "list for today differs" in " ".join(page.texts)
    assert "its value is at least 1." in " ".join(page.texts)
    why = model.explain(train.user_ids[0], train.item_ids[0])
    parts = why.to_frame().groupby("part")["contribution"].sum()
    assert parts["trend"] == why.terms["trend"]
    assert parts.sum() == pytest.approx(why.score)


def test_the_settings_are_those_that_the_method_takes(tmp_path):
    data = coreals.datasets.simulate(40, 30, 2)
    _, page = report(coreals.fit(data.train, 2, method="bayes", max_iter=3), data.test, tmp_path)
    assert "bayes" in page.texts
    assert "reg_scaling" not in page.texts


def test_a_model_without_its_ratings_is_not_advised_to_keep_seen_items_in_lists():
    model = coreals.fit(CLICKS.train, 4, feedback="implicit", keep_seen=False)
    with pytest.raises(ValueError, match="keep_seen=True") as error:
        coreals.evaluate(model, CLICKS.test, exclude_seen=False)
    assert "exclude_seen" not in str(error.value)


def test_a_frame_without_pandas_names_the_extra(monkeypatch):
    model = coreals.fit([[5, 3], [4, 1]], rank=1)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"coreals\[pandas\]"):
        model.history.to_frame()
