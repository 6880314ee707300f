"""Draw the guide's pictures. It needs the extra ``paper``."""

from pathlib import Path

import numpy as np
import skimage.data
from matplotlib.figure import Figure

import coreals

HERE = Path(__file__).parent


def learning_curve() -> None:
    """That of the example in evaluation.md."""
    train, _ = coreals.split(coreals.datasets.long_tail(500, 300, 20_000).train, "per-user")
    inner, validation = coreals.split(train)
    model = coreals.fit(inner, validation=validation)
    coreals.plot_learning_curve(model).savefig(HERE / "curve.png")


def restored_image() -> None:
    original = skimage.data.brick()[:256, :256].astype(np.float32)
    holes = np.random.default_rng(0).random(original.shape) < 0.6
    pictures = {
        "60% missing": np.where(holes, 0, original),
        "restored": coreals.complete(original, mask=holes),
        "original": original,
    }
    figure = Figure((7.5, 2.75), dpi=100, layout="constrained")
    for axes, (title, picture) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
        axes.imshow(picture, cmap="gray", vmin=0, vmax=255)
        axes.set_title(title)
        axes.axis("off")
    figure.savefig(HERE / "restored.png")


if __name__ == "__main__":
    learning_curve()
    restored_image()
