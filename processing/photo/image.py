"""A decoded photo that can be sampled at any place and scale."""

from pathlib import Path

import cv2
import numpy as np

from missions.arrays import Array
from missions.model.camera import Calibration
from processing.photo.views import Unusable


class Image:
    def __init__(self, pixels: Array) -> None:
        self._pyramid = [pixels]

    def sample(self, places_px: Array, level: int = 0) -> Array:
        """8-bit colours at `[rows, columns, 2]` full-size pixel places, smoothed over 2**level pixels."""
        while len(self._pyramid) <= level:
            self._pyramid.append(cv2.pyrDown(self._pyramid[-1]))
        scaled_px = np.nan_to_num(places_px / 2**level).astype(np.float32)
        return cv2.remap(self._pyramid[level], scaled_px, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)


def read_image(path: Path, calibration: Calibration) -> Image:
    try:
        data = np.fromfile(path, np.uint8)
    except OSError as error:
        raise Unusable(f"it cannot be read: {error.strerror}") from None
    # imread would fill a truncated JPEG with grey. The calibration is of the sensor, so EXIF may not turn it.
    pixels = cv2.imdecode(data, cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION) if data.size else None
    if pixels is None:
        raise Unusable("it is damaged, or not an image")
    if pixels.shape[:2] != (calibration.height_px, calibration.width_px):
        raise Unusable(
            f"it is {pixels.shape[1]}×{pixels.shape[0]} pixels, "
            f"but camera.toml is for {calibration.width_px}×{calibration.height_px}"
        )
    return Image(pixels)


def level_for(size_px: float) -> int:
    """The coarsest pyramid level whose pixels are no larger than a size."""
    return max(0, int(np.log2(size_px)))
