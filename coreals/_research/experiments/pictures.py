"""Image restoration, and the numerical sparsity of the factors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._api.complete import complete
from ..._api.plots import new_figure
from ..._base.checks import import_extra
from ..._base.types import Doubles
from ...datasets import simulate
from ...datasets._synthetic import DISTRIBUTIONS
from .common import Experiment, Row, Settings, grid, paper_fit

_TEXTURES = ("brick", "grass", "gravel")  # photographs that scikit-image ships
_PAPER: Row = {"rank": 50, "reg": 0.01, "max_iter": 5, "tol": 0, "biases": False, "init": "uniform"}
_WAYS: dict[str, Row] = {
    "full": _PAPER | {"method": "full"},
    "core": _PAPER | {"method": "core", "rate": 0.15},
    "defaults": {},
}
_NEGLIGIBLE = 0.05  # of the largest magnitude


def restorations(texture: str) -> tuple[Doubles, Doubles, dict[str, Doubles]]:
    """Return the image from 0 to 1, the same with 60% missing, and each way's restoration."""
    image = getattr(import_extra("skimage.data", "paper"), texture)() / 255
    masked = np.where(np.random.default_rng(0).random(image.shape) < 0.6, np.nan, image)
    return image, masked, {n: complete(masked, progress=False, **how) for n, how in _WAYS.items()}


def _image(_: Settings, texture: str) -> Iterator[Row]:
    image, masked, restored = restorations(texture)
    for name, result in restored.items():
        yield {
            "method": name,
            "masked_rmse": float(np.sqrt(np.mean((result - image)[np.isnan(masked)] ** 2))),
        }


def _show(axes: Any, image: Any, title: str, **style: Any) -> None:
    axes.imshow(image, vmin=0, vmax=1, **style)
    axes.set_title(title, fontsize=9)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(True)


def _plot_images(rows: list[Row], _: Settings) -> Any:
    figure, axes = new_figure(len(_TEXTURES), 2 + len(_WAYS), (2.4, 2.6))
    errors = {(row["texture"], row["method"]): row["masked_rmse"] for row in rows}
    for panels, texture in zip(axes, _TEXTURES, strict=True):
        image, masked, restored = restorations(texture)
        shown = {texture: image, "60% masked": np.nan_to_num(masked)}
        shown |= {f"{name}: RMSE {errors[texture, name]:.3f}": r for name, r in restored.items()}
        for panel, (title, picture) in zip(panels, shown.items(), strict=True):
            _show(panel, picture, title, cmap="gray")
    return figure


def _magnitudes(settings: Settings, distribution: str) -> dict[str, Doubles]:
    size = settings.size
    train = simulate(size, size, settings.rank, distribution=distribution, test_density=0).train
    model = paper_fit(train, settings.rank, 0.2, method="full")
    sides = {"users": model.user_factors, "items": model.item_factors}
    return {side: np.abs(f, dtype=np.float64) / np.abs(f).max() for side, f in sides.items()}


def _sparsity(settings: Settings, distribution: str) -> Iterator[Row]:
    for side, magnitudes in _magnitudes(settings, distribution).items():
        yield {"side": side, "share_below_5_percent": float(np.mean(magnitudes < _NEGLIGIBLE))}


def _plot_sparsity(rows: list[Row], settings: Settings) -> Any:
    figure, axes = new_figure(len(DISTRIBUTIONS), 2, (4.5, 1.8))
    for panels, distribution in zip(axes, DISTRIBUTIONS, strict=True):
        for panel, (side, magnitudes) in zip(
            panels, _magnitudes(settings, distribution).items(), strict=True
        ):
            white = np.mean(magnitudes < _NEGLIGIBLE)
            title = f"{distribution}, first {side}: {white:.0%} of all are white"
            picture = np.where(magnitudes < _NEGLIGIBLE, 0, 0.25 + magnitudes)[:100].T
            _show(panel, picture, title, cmap="Greys", aspect="auto", interpolation="nearest")
    return figure


EXPERIMENTS = {
    "image": Experiment(
        "Restoring textures", lambda _: grid(texture=_TEXTURES), _image, _plot_images
    ),
    "sparsity": Experiment(
        "Factors below 5% of the largest",
        lambda _: grid(distribution=DISTRIBUTIONS),
        _sparsity,
        _plot_sparsity,
    ),
}
