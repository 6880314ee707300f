import sys

import pytest

import coreals
from coreals.backends import get_backend, sketch_size
from coreals.backends.contract import example


def test_a_package_joins_through_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "plugged.py").write_text(
        "from coreals.backends import get_backend\ndef make():\n    return get_backend('cython')\n"
    )
    info = tmp_path / "plugged-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugged\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[coreals.backends]\nplugged = plugged:make\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "plugged" in coreals.available_backends()
    assert coreals.fit(example(), 2, backend="plugged").config.backend == "plugged"


def test_a_name_is_not_replaced_by_accident():
    with pytest.raises(ValueError, match="overwrite=True"):
        coreals.register_backend("cython", get_backend("cython"))


def test_what_is_not_a_backend_is_refused():
    with pytest.raises(ValueError, match="backend must be a Backend"):
        coreals.register_backend("number", 3)
    coreals.register_backend("a list", list)
    with pytest.raises(TypeError, match="is a list"):
        get_backend("a list")


def test_without_jax_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    assert "jax" not in coreals.available_backends()
    with pytest.raises(ImportError, match=r"coreals\[jax\]"):
        coreals.fit(example(), backend="jax")


def test_sketch_size_is_the_floor_of_the_decimal_rate():
    for percent in range(1, 101):
        counts = [*range(1, 300), 10**9]
        expected = [max(1, percent * n // 100) for n in counts]
        assert sketch_size(percent / 100, counts).tolist() == expected
