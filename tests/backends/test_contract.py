import numpy as np
import pytest

import coreals
from coreals.backends import Backend, Outcome
from coreals.backends.contract import BackendContract, example


class TestCython(BackendContract):
    @pytest.fixture(autouse=True)
    def _each_variant(self, variant):
        self.backend = variant


@pytest.mark.jax
class TestJax(BackendContract):
    backend = "jax"


class Outsider(Backend):
    """Uses public names only, and another algorithm: least squares on the stacked system."""

    methods = frozenset({"full"})
    strength = 1

    def prepare(self, rows, config):
        def half_sweep(step):
            error = 0.0
            for i, penalty in enumerate(step.penalty):
                span = slice(rows.indptr[i], rows.indptr[i + 1])
                x, y = step.fixed.factors[rows.indices[span]], rows.values[span]
                d = [self.strength * penalty] * config.rank
                if config.biases:
                    x, y = np.c_[x, np.ones(len(y))], y - step.fixed.bias[rows.indices[span]]
                    d.append(step.bias_penalty)
                stacked = np.r_[x, np.diag(np.sqrt(d))], np.r_[y, np.zeros(len(d))]
                u = np.linalg.lstsq(*stacked, rcond=None)[0]
                step.solved.factors[i] = u[: config.rank]
                if config.biases:
                    step.solved.bias[i] = u[-1]
                error += np.sum((y - x @ u) ** 2)
            return Outcome(error)

        return half_sweep


class Wrong(Outsider):
    strength = 1.001


coreals.register_backend("outsider", Outsider)
coreals.register_backend("wrong", Wrong())


class TestOutsider(BackendContract):
    backend = "outsider"


def test_the_contract_catches_a_slightly_wrong_backend():
    contract = BackendContract()
    contract.backend = "wrong"
    with pytest.raises(AssertionError):
        contract.test_one_sweep_matches_the_oracle("full", biases=False)


def test_a_method_that_the_backend_lacks_is_refused():
    with pytest.raises(ValueError, match=r"one of 'full' with backend='outsider'; got 'auto'"):
        coreals.fit(example(), backend="outsider")


class Idle(Backend):
    methods = frozenset({"auto", "full", "core"})

    def prepare(self, rows, config):
        return lambda step: Outcome(1.0)


coreals.register_backend("idle", Idle)


@pytest.mark.parametrize("method", sorted(Idle.methods))
def test_no_other_backend_works_for_one_that_does_nothing(method):
    model = coreals.fit(example(), 3, method=method, backend="idle")
    assert not model.user_factors.any()
    contract = BackendContract()
    contract.backend = "idle"
    with pytest.raises(AssertionError):
        contract.test_the_backend_itself_fits_the_ratings(method)
