"""Restoring an image file."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.advice import warn
from .._base.checks import import_extra
from .._base.errors import InputError
from .._base.files import replacing
from .complete import complete

MOST_PIXELS = 50_000_000
_DEEP_MODES = ("I;16", "I;16B", "I;16L", "I", "F")  # grey, with more than 8 bits
_KEPT_MODES = ("L", "LA", "RGB", "RGBA", "CMYK")


def _as_16_bits(image: Any) -> Any:
    """Return it in 16 bits. Some formats open them as 32, or in the other byte order."""
    pixels = np.asarray(image)
    if pixels.dtype.kind == "f" or pixels.min() < 0 or pixels.max() > 65535:
        return image
    narrow = import_extra("PIL.Image", "image").fromarray(pixels.astype("<u2"))
    narrow.info = image.info
    return narrow


def _open(path: str | os.PathLike[str]) -> Any:
    """Return the image as a viewer shows it: upright, and without a palette."""
    pillow, operations = (import_extra(f"PIL.{name}", "image") for name in ("Image", "ImageOps"))
    try:
        with pillow.open(path) as image:
            if image.width * image.height > MOST_PIXELS:
                raise InputError(
                    f"{path} is {image.size}, above the limit of {MOST_PIXELS:,} pixels"
                )
            if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
                raise InputError(f"{path} has {image.n_frames} frames; save one as its own image")
            if image.mode in ("RGB", "RGBA") and any(";16" in str(tile[3]) for tile in image.tile):
                raise InputError(
                    f"{path} has 16-bit colour, which would be cut to 8 bits; use coreals.complete"
                )
            upright = operations.exif_transpose(image)
    except pillow.DecompressionBombError as error:
        raise InputError(f"{path} is above the limit of {MOST_PIXELS:,} pixels") from error
    except (pillow.UnidentifiedImageError, SyntaxError) as error:
        raise InputError(f"{path} is not an image that Pillow can read") from error
    if upright.mode == "1":
        return upright.convert("L")
    if upright.mode in _DEEP_MODES:  # converting would clip them at 255
        return _as_16_bits(upright)
    if upright.mode not in _KEPT_MODES or "transparency" in upright.info:
        return upright.convert("RGBA" if upright.has_transparency_data else "RGB")
    return upright


def _missing(mask: Any) -> NDArray[np.bool_]:
    """Return which pixels are above half of the brightest. What is transparent is not."""
    if len(mask.getbands()) == 1:
        levels = np.asarray(mask, np.float64)
    else:
        colours = np.asarray(mask.convert("RGBA"), np.float64)
        levels = colours[..., :3].max(axis=2) * colours[..., 3]
    return levels > levels.max() / 2


def _mode_when_saved(mode: str, form: str) -> str:
    """Return the mode that an image comes back in, or raise OSError if the format refuses it."""
    pillow = import_extra("PIL.Image", "image")
    stream = io.BytesIO()
    pillow.new(mode, (16, 16)).save(stream, form)
    try:
        return pillow.open(stream).mode
    except pillow.UnidentifiedImageError:  # a format that is only written, such as PDF
        return mode


def _output_format(output: Path, mode: str) -> tuple[str, bool]:
    """Return the format that the name asks for, and whether 16 bits must be scaled to 8 for it."""
    pillow = import_extra("PIL.Image", "image")
    form = pillow.registered_extensions().get(output.suffix.lower())
    if form not in pillow.SAVE:
        raise InputError(f"cannot tell an image format from {output.name}; end it in .png")
    try:
        keeps_depth = mode not in _DEEP_MODES or _mode_when_saved(mode, form) in _DEEP_MODES
    except OSError:
        keeps_depth = False
    if not keeps_depth and mode != "I;16":
        raise InputError(f"{form} cannot hold 32-bit pixels; end the output's name in .tiff")
    try:
        _mode_when_saved(mode if keeps_depth else "L", form)
    except OSError as error:
        raise InputError(f"{error}; end the output's name in .png or .tiff") from error
    if not keeps_depth:
        warn(f"{form} cannot hold 16-bit pixels, so they are scaled to 8 bits; PNG keeps them")
    return form, not keeps_depth


def _check_mask(missing: NDArray[np.bool_], image: Any, invert: bool) -> None:
    if missing.shape[::-1] != image.size:
        raise InputError(f"the mask is {missing.shape[::-1]} pixels, but the image is {image.size}")
    if missing.all() or not missing.any():
        share = "every" if missing.all() else "no"
        colour = "black" if invert else "white"
        raise InputError(f"the mask marks {share} pixel as missing, where {colour} is missing")


def _white(dtype: np.dtype[Any]) -> int:
    return int(np.iinfo(dtype).max) if dtype.kind == "u" else 1


def restore(
    image_path: Path, mask_path: Path, output: Path, invert: bool, rank: int | None, **options: Any
) -> int:
    """Write the image with its masked pixels filled in, and return how many those are."""
    image = _open(image_path)
    missing = _missing(_open(mask_path)) ^ invert
    _check_mask(missing, image, invert)
    form, to_8_bits = _output_format(output, image.mode)

    # From 0 to 1, as in the paper, so that a given reg means the same at 8 and 16 bits. As one
    # channel of an image, grey is not mistaken for a table whose columns have units.
    pixels = np.atleast_3d(np.asarray(image))
    filled = complete(pixels / _white(pixels.dtype), rank, mask=missing, **options)
    mode, dtype = ("L", np.dtype(np.uint8)) if to_8_bits else (image.mode, pixels.dtype)
    filled *= _white(dtype)
    if dtype.kind != "f":
        filled = np.rint(filled).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    result = import_extra("PIL.Image", "image").frombytes(
        mode, image.size, filled.astype(dtype).tobytes()
    )

    saving = {"icc_profile": image.info.get("icc_profile"), "quality": 95, "lossless": True}
    if mode == "I;16" and "transparency" in image.info:
        saving["transparency"] = image.info["transparency"]
    with replacing(output) as stream:
        result.save(stream, form, **saving)
    return int(missing.sum())
