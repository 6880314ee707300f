"""The checks, over a pairwise cover of the options; and faults that they must find."""

from dataclasses import replace

import pytest
from click.testing import CliRunner
from invariants import checks
from invariants.checks import CHECKS, Case, all_scores, assert_close
from invariants.combinations import NOT_COMBINED, VALUES, changes, cover, objection

import coreals
from coreals._api.estimator import NOT_PARAMETERS
from coreals._cli.main import cli
from coreals._model.terms.neighbours import Neighbours
from coreals._problem.config import OPTIONS

COMBINATIONS, REFUSED = cover()
#: For the commands and the estimator: as many of each kind of feedback.
SAMPLE = [each for each in COMBINATIONS if each["feedback"] == "implicit"][:8]
SAMPLE += [each for each in COMBINATIONS if each["feedback"] == "explicit"][::3][:8]
PLAIN = {name: values[0] for name, values in VALUES.items()}


#: The limit that docs/choosing.md states: with so little penalty, this sketch does not settle.
UNSETTLED = {"method": "core", "selection": "row", "reg": 0.1, "reg_scaling": "none"}


def name_of(combination):
    return ",".join(f"{name}={value}" for name, value in changes(combination).items())


def test_every_option_is_combined_or_said_not_to_matter():
    assert {name for name, each in OPTIONS.items() if not each.examples} <= NOT_COMBINED


def test_a_pair_that_is_not_covered_is_refused_by_name():
    assert REFUSED
    for pair in REFUSED:
        message = str(objection(PLAIN | pair))
        names = ["features" if name.endswith("_features") else name for name in pair]
        assert any(name in message for name in names), (pair, message)


def marked(combination):
    """A fit with a horizon takes ten times as long, so just one of those runs every time."""
    richest = max(COMBINATIONS, key=lambda each: (each["horizon"] is not None, len(changes(each))))
    is_long = combination["horizon"] is not None and combination is not richest
    return pytest.param(combination, marks=[pytest.mark.long] if is_long else [])


@pytest.mark.parametrize("combination", list(map(marked, COMBINATIONS)), ids=name_of)
def test_the_invariants_hold(combination):
    case, failures = Case(combination), []
    for check in CHECKS:
        if (
            check is checks.many_warm_starts_do_not_decay
            and combination.items() >= UNSETTLED.items()
        ):
            continue
        try:
            check(case)
        except Exception as error:
            error.add_note(check.__name__)
            failures.append(error)
    if failures:
        raise ExceptionGroup("some invariants do not hold", failures)


def as_flags(options, folder):
    for name, value in options.items():
        flag = "--weight" if name == "weights" else "--" + name.replace("_", "-")
        if name.endswith("_features") and value is not None:
            value.to_csv(folder / f"{name}.csv", index=False)
            yield from (flag, str(folder / f"{name}.csv"))
        elif isinstance(value, bool):
            yield flag if value else flag.replace("--", "--no-")
        elif value is not None:
            yield from (flag, str(value))


@pytest.mark.filterwarnings("ignore:with --no-keep-seen")
@pytest.mark.parametrize("combination", SAMPLE[::2], ids=name_of)
def test_the_commands_give_the_same_lists(combination, tmp_path):
    case, log, model = Case(combination), str(tmp_path / "log.csv"), str(tmp_path / "model")
    case.log.to_csv(log, index=False)
    fitted = CliRunner().invoke(cli, ["fit", log, "-o", model, *as_flags(case.options, tmp_path)])
    assert fitted.exit_code == 0, fitted.output
    asking = ["recommend", model, "--all", "-n", "3", "--no-exclude-seen", "--format", "csv"]
    rows = CliRunner().invoke(cli, asking).stdout.split()[1:]
    expected = case.model.recommend_many(n=3, exclude_seen=False)["score"]
    assert_close([float(row.rpartition(",")[2]) for row in rows], expected)


@pytest.mark.parametrize("combination", SAMPLE[1::2], ids=name_of)
def test_the_estimator_gives_the_same_scores(combination):
    case = Case(combination | {"half_life": None, "keep_seen": None})
    options = {k: v for k, v in case.options.items() if k not in (*NOT_PARAMETERS, "weights")}
    weights = case.log.trust if combination["weights"] else None
    columns = ["user", "item", "timestamp"] if case.has_horizon else ["user", "item"]
    estimator = coreals.CoreALS(**options).fit(case.log[columns], case.log.rating, weights)
    assert_close(all_scores(estimator.model_), all_scores(case.model))


def one_scale_for_all_users(patch):
    fit = Neighbours.fit
    patch.setattr(Neighbours, "fit", lambda *given: replace(fit(*given), fixed_scale=1.0))


def lists_without_a_term(patch):
    patch.setattr(Neighbours, "sparse_products", lambda *_: [])


def a_history_that_does_not_decay(patch):
    patch.setattr("coreals._model.user_history._instants", lambda *_: None)


@pytest.mark.parametrize(
    ("plant", "check"),
    [
        (one_scale_for_all_users, checks.a_term_has_the_same_share_for_light_users_and_heavy_ones),
        (lists_without_a_term, checks.lists_agree_with_predict),
        (a_history_that_does_not_decay, checks.a_history_is_served_as_its_stored_user_is),
    ],
    ids=lambda function: function.__name__,
)
def test_a_planted_fault_is_found(plant, check, monkeypatch):
    combination = PLAIN | {"feedback": "implicit", "neighbours": 0.3, "half_life": "90d"}
    check(Case(combination))
    plant(monkeypatch)
    with pytest.raises(AssertionError):
        check(Case(combination))
