"""Pages of type that the tests set themselves, and ways to spoil them."""

from pathlib import Path

import cv2
import numpy as np
import reportlab
from PIL import Image, ImageDraw, ImageFont

FONTS = Path(reportlab.__file__).parent / "fonts"
PAPER = 240
PROSE = [
    "The harbour master wrote to the council in March",
    "that the old pier would not stand another winter",
    "and asked for forty pounds to buy stone and timber",
    "Nothing was done until a brig broke her moorings",
    "and carried away the steps with a part of the wall",
    "The work was then given to a mason from the town",
    "who finished it before the herring boats came home",
    "His bill is still kept among the papers of the parish",
]


def typeset(lines, size=26, leading=1.5, font="Vera.ttf", margin=40, fixed_pitch=False):
    """A page of these lines. `size` is one for all, or one for each."""
    sizes = np.broadcast_to(size, len(lines)).tolist()
    image = Image.new("L", (2 * margin + 3000, 2 * margin + int(2 * leading * sum(sizes))), PAPER)
    draw, y = ImageDraw.Draw(image), margin
    for line, own in zip(lines, sizes, strict=True):
        face, y = ImageFont.truetype(FONTS / font, own), y + leading * own
        if fixed_pitch:
            for place, letter in enumerate(line):
                draw.text((margin + 0.66 * own * (place + 0.5), y), letter, 20, face, "ms")
        else:
            draw.text((margin, y), line, 20, face, "ls")
    left, top, width, height = cv2.boundingRect((np.array(image) < PAPER).astype(np.uint8))
    ink = np.array(image)[top : top + height, left : left + width]
    return np.pad(ink, margin, constant_values=PAPER)


def rotated(grey, degrees, ground=PAPER):
    """The page turned anticlockwise, on a sheet that holds it."""
    image = Image.fromarray(grey).rotate(degrees, Image.BICUBIC, expand=True, fillcolor=ground)
    return np.array(image)


def side_by_side(*greys):
    height = max(map(len, greys))
    return np.hstack([np.pad(g, ((0, height - len(g)), (0, 0)), "edge") for g in greys])


def on_sheet(grey, shape=(2339, 1654)):
    sheet = np.full(shape, PAPER, np.uint8)
    sheet[300 : 300 + grey.shape[0], 200 : 200 + grey.shape[1]] = grey
    return sheet


def on_card(grey, deviation=9):
    """The page at two thirds of its contrast, on coarse grey card."""
    grain = cv2.GaussianBlur(np.random.default_rng(0).normal(0, 1, grey.shape), (0, 0), 0.9)
    return (10 + 0.62 * grey + deviation * grain / grain.std()).clip(0, 255).astype(np.uint8)


def drawing():
    """A page with a few large circles: ink, but no writing."""
    sheet = np.full((1200, 900), PAPER, np.uint8)
    for radius in (150, 260, 370):
        cv2.circle(sheet, (450, 600), radius, 30, 3, cv2.LINE_AA)
    return sheet
