"""Levels a line image on the centre of its ink, which kraken's models of boxes were trained on.

The method is Breuel's, from OCRopus. A model reads as it did only with the very same constants.
"""

import cv2
import numpy as np
from scipy import ndimage

from inkbeam.schemas.geometry import Array

_SPREADS = 4  # mean distances of the ink from its centre that are kept on each side
_CENTRE_BLUR = 0.3  # in heights of the image


def centred(grey: Array, height: int) -> Array:
    """Straighten an image of dark writing, and scale the band around its centre to `height`."""
    paper = int(grey.max())
    ink = (paper - grey).astype(np.float32)
    if not ink.any():
        return np.full((height, height), 255, np.uint8)
    rows, columns = grey.shape
    centre = _centre(ink)
    distances = np.abs(np.arange(rows)[:, None] - centre)
    reach = int(1 + _SPREADS * distances[ink > 0].mean())
    padded = np.pad(grey, ((reach, reach), (0, 0)), constant_values=paper)
    band = padded[centre + np.arange(2 * reach)[:, None], np.arange(columns)]
    scale = height / (2 * reach)
    size = height, max(1, int(scale * columns))
    scaled = ndimage.affine_transform(
        band, [1 / scale] * 2, output_shape=size, output=np.float32, order=1, cval=paper
    )
    return np.asarray(scaled.astype(np.uint8))


def _centre(ink: Array) -> Array:
    rows, columns = ink.shape
    across, down = (
        cv2.getGaussianKernel(2 * int(4 * sigma + 0.5) + 1, sigma, cv2.CV_32F)
        for sigma in (rows, rows / 2)
    )
    smooth: Array = cv2.sepFilter2D(ink, -1, across, down, borderType=cv2.BORDER_CONSTANT)
    # This carries the centre over wide gaps.
    smooth += 0.001 * cv2.blur(smooth, (columns, max(1, rows // 2)), borderType=cv2.BORDER_CONSTANT)
    return np.asarray(ndimage.gaussian_filter(smooth.argmax(axis=0), rows * _CENTRE_BLUR))
