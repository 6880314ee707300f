"""Restoring an image file."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._base.checks import import_extra
from ._base.files import replacing
from ._complete import complete

MOST_PIXELS = 50_000_000
_KEPT_MODES = ("L", "LA", "RGB", "RGBA", "CMYK", "I;16", "I;16B", "I;16L", "I", "F")


def _open(path: str | os.PathLike[str]) -> Any:
    """The image as a viewer shows it: upright, and without a palette."""
    pillow, operations = (import_extra(f"PIL.{name}", "image") for name in ("Image", "ImageOps"))
    try:
        with pillow.open(path) as image:
            if image.width * image.height > MOST_PIXELS:
                raise ValueError(
                    f"{path} is {image.size}, above the limit of {MOST_PIXELS:,} pixels"
                )
            if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
                raise ValueError(f"{path} has {image.n_frames} frames; save one as its own image")
            if image.mode in ("RGB", "RGBA") and any(";16" in str(tile[3]) for tile in image.tile):
                raise ValueError(
                    f"{path} has 16-bit colour, which would be cut to 8 bits; use coreals.complete"
                )
            upright = operations.exif_transpose(image)
    except pillow.DecompressionBombError as error:
        raise ValueError(f"{path} is above the limit of {MOST_PIXELS:,} pixels") from error
    except (pillow.UnidentifiedImageError, SyntaxError) as error:
        raise ValueError(f"{path} is not an image that Pillow can read") from error
    if upright.mode == "1":
        return upright.convert("L")
    if upright.mode not in _KEPT_MODES or "transparency" in upright.info:
        return upright.convert("RGBA" if upright.has_transparency_data else "RGB")
    return upright


def _missing(mask: Any) -> NDArray[np.bool_]:
    """The bright pixels: those above half of the brightest. What is transparent is not bright."""
    if len(mask.getbands()) == 1:
        levels = np.asarray(mask, np.float64)
    else:
        colours = np.asarray(mask.convert("RGBA"), np.float64)
        levels = colours[..., :3].max(axis=2) * colours[..., 3]
    return levels > levels.max() / 2


def restore(
    image_path: Path, mask_path: Path, output: Path, invert: bool, rank: int | None, **options: Any
) -> int:
    """Write the image with its masked pixels filled in, and return how many those are."""
    image, missing = _open(image_path), _missing(_open(mask_path)) ^ invert
    pillow, pixels = import_extra("PIL.Image", "image"), np.asarray(image)
    if missing.shape != pixels.shape[:2]:
        raise ValueError(f"the mask is {missing.shape[::-1]} pixels, but the image is {image.size}")
    if missing.all() or not missing.any():
        share = "every" if missing.all() else "no"
        raise ValueError(
            f"the mask marks {share} pixel as missing: white is missing, unless invert= is set"
        )
    form = pillow.registered_extensions().get(output.suffix.lower())
    if form not in pillow.SAVE:
        raise ValueError(f"cannot tell an image format from {output.name}; end it in .png")
    try:
        pillow.new(image.mode, (1, 1)).save(io.BytesIO(), form)
    except OSError as error:
        raise ValueError(f"{error}; end the output's name in .png or .tiff") from error

    # From 0 to 1, as in the paper, so that a given reg means the same at 8 and 16 bits.
    top = np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1
    filled = complete(pixels / top, rank, mask=missing, **options) * top
    if pixels.dtype.kind != "f":
        limits = np.iinfo(pixels.dtype)
        filled = np.rint(filled).clip(limits.min, limits.max)
    result = pillow.frombytes(image.mode, image.size, filled.astype(pixels.dtype).tobytes())
    with replacing(output) as stream:
        result.save(
            stream, form, icc_profile=image.info.get("icc_profile"), quality=95, lossless=True
        )
    return int(missing.sum())
