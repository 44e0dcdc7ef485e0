"""Samples and shrinks grey images as OpenCV's `remap` and `INTER_AREA` do, in less time."""

import math

import cv2
import numpy as np
from numba import njit

from inkbeam.schemas.geometry import Array
from inkbeam.storage.arrays import frozen

_SLIVER = 1e-3  # of a pixel; OpenCV passes over less
_ROUNDER = np.float32(1 << 23)  # adding it rounds as `rint` does, and is vectorised on any CPU
_BAND_PIXELS = 1 << 16  # an image is shrunk in bands, whose floats stay in the cache


def sample_across(image: Array, rays: Array, offsets: Array) -> Array:
    """Interpolate at each of `offsets` along each ray: (offsets, rays) uint8.

    `rays`, (4, rays), are x and y of a centre in pixels, and of a direction. Both arrays are
    float32. Beyond the image, its edge is repeated.
    """
    if min(image.shape) < 2:
        image = np.pad(image, (0, 1), "edge")
    return _sample(frozen(image.view()), rays, offsets)


def shrink(image: Array, size: tuple[int, int]) -> Array:
    """Average an image down to `size` (width, height), which is no larger either way."""
    (width, height), (rows, columns) = size, image.shape
    if not (rows % height or columns % width):  # at which OpenCV is quick
        return cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    # Whole rows are averaged many pixels at a time, so columns are first made into rows.
    turned, shrunk = cv2.transpose(image), np.empty((height, width), np.uint8)
    for left in range(0, width, step := max(64, _BAND_PIXELS // rows)):
        band = cv2.transpose(_average_rows(turned, width, left, min(left + step, width)))
        shrunk[:, left : left + step] = cv2.convertScaleAbs(_average_rows(band, height, 0, height))
    return shrunk


@njit(cache=True)
def _sample(image: Array, rays: Array, offsets: Array) -> Array:
    (height, width), count, flat = image.shape, rays.shape[1], image.ravel()
    sampled = np.empty((len(offsets), count), np.uint8)
    # Of the three loops the first and the last are vectorised. The second packs four pixels in one.
    places, shares = np.empty(count, np.uint64), np.empty((2, count), np.float32)
    corners, lower_flat = np.empty(count, np.uint32), flat[width:]
    for row in range(len(offsets)):
        offset = offsets[row]
        for n in range(count):
            x, shares[0, n] = _cell(rays[0, n] + offset * rays[2, n], width)
            y, shares[1, n] = _cell(rays[1, n] + offset * rays[3, n], height)
            places[n] = y * width + x
        for n in range(count):
            corners[n] = _pair(flat, places[n]) | _pair(lower_flat, places[n]) << 16
        for n in range(count):
            four = corners[n]
            upper = _between(_shade(four), _shade(four >> 8), shares[0, n])
            lower = _between(_shade(four >> 16), _shade(four >> 24), shares[0, n])
            sampled[row, n] = np.int32(_between(upper, lower, shares[1, n]) + _ROUNDER - _ROUNDER)
    return sampled


@njit(cache=True, inline="always")
def _cell(place: np.float32, side: int) -> tuple[np.int32, np.float32]:
    """Find the pixel before a place, and the share of the way to the next."""
    place = place if place > 0 else np.float32(0)  # also if it is not a number
    place = place if place < np.float32(side - 1) else np.float32(side - 1)
    first = min(np.int32(place), np.int32(side - 2))
    return first, place - np.float32(first)


@njit(cache=True, inline="always")
def _pair(flat: Array, place: np.uint64) -> np.uint16:
    return np.uint16(flat[place] | flat[place + np.uint64(1)] << 8)


@njit(cache=True, inline="always")
def _shade(packed: int) -> np.float32:
    return np.float32(np.uint8(packed))


@njit(cache=True, inline="always")
def _between(first: np.float32, second: np.float32, share: np.float32) -> np.float32:
    return first + share * (second - first)


@njit(cache=True)
def _average_rows(image: Array, count: int, first: int, end: int) -> Array:
    """Average an image's rows into `count`, and give those from `first` to `end` as float32."""
    means = np.zeros((end - first, image.shape[1]), np.float32)
    step = 1 / (count / len(image))
    for row in range(end - first):
        top = (first + row) * step
        bottom = min(top + step, len(image))
        for source in range(int(top), math.ceil(bottom)):
            part = min(bottom, source + 1.0) - max(top, float(source))
            if part > _SLIVER:
                share = np.float32(part / step)
                for column in range(image.shape[1]):
                    means[row, column] += share * np.float32(image[source, column])
    return means
