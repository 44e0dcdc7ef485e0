"""Draws the synthetic pages in `examples/pages`, each with its ALTO ground truth.

Every name and event on them is invented. It needs Debian's fonts-dancingscript and fonts-kristi:

    python examples/draw_pages.py /usr/share/fonts
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from lxml import etree
from PIL import Image, ImageDraw, ImageFont

ALTO = "http://www.loc.gov/standards/alto/ns-v4#"
PITCH = 52

LETTER = """\
My dear Margaret,
The parcel of seeds came safely on Monday,
and I have sown the greater part of them in
the cold frame behind the house. Your brother
writes from Liverpool that the ship is to sail
on the 14th of March, if the weather holds.
I shall be in London next week and hope to
find you well and the garden in good order.
Ever most affectionately yours,
Thomas Harding"""

WILL = """\
Ceci est mon testament.
Je soussigné Louis Marchand,
demeurant à Rouen, déclare
léguer à ma femme tout ce
que je posséderai au jour
de mon décès, sans réserve."""

CODICIL = """\
Je laisse ma montre et mes
livres à mon frère Henri,
et la somme de cinq cents
francs à ma chère mère.
Fait à Paris le 3 août 1914
Louis Marchand"""

DEEDS = (
    (
        "241",
        "Procuration",
        "Bernard (par Jean) à Paris, rue de Rivoli 12,\npour vendre une maison à Versailles",
    ),
    (
        "242",
        "Inventaire",
        "Moreau (après le décès de Marie) veuve de\nPierre Durand, demeurant à Vincennes",
    ),
    (
        "243",
        "Mariage",
        "Lambert (entre Paul) employé à Paris,\net Louise Girard, couturière à Pantin",
    ),
    (
        "244",
        "Quittance",
        "Fournier (par Charles) marchand de vins,\nà Eugène Petit, de la somme de 2000 francs",
    ),
    (
        "245",
        "Testament",
        "Rousseau (de Jeanne) sans profession,\ndemeurant à Paris, avenue de Clichy 48",
    ),
)


@dataclass(frozen=True)
class Block:
    x: int
    y: int
    text: str
    upwards: bool = False


def draw(
    path: Path,
    font: ImageFont.FreeTypeFont,
    size: tuple[int, int],
    blocks: list[Block],
    rules: tuple[int, ...] = (),
) -> None:
    """Write the blocks on stained paper, bend the sheet a little, and save it with its truth."""
    width, height = size
    ink = Image.new("L", size)
    regions = [
        [_write(ink, font, block, row, text) for row, text in enumerate(block.text.split("\n"))]
        for block in blocks
    ]
    for x in rules:
        ImageDraw.Draw(ink).line([(x, 30), (x, height - 60)], 170, 2)
    label = "SYNTHETIC EXAMPLE"
    regions.append([_write(ink, font, Block(width - 480, height - 45, label), 0, label)])

    def sag(x: np.ndarray) -> np.ndarray:
        return 7 * np.sin(x / 260) + 0.012 * (x - width / 2)

    xs, ys = np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32))
    bent = cv2.remap(np.asarray(ink), xs, ys - sag(xs), cv2.INTER_LINEAR)[..., None] / 255
    stains = cv2.resize(
        np.random.default_rng(0).normal(0, 4, (9, 9)), size, interpolation=cv2.INTER_CUBIC
    )
    page = ((238, 229, 208) + stains[..., None]) * (1 - bent) + np.array([58, 42, 34]) * bent
    Image.fromarray(page.clip(0, 255).astype(np.uint8)).save(path, quality=80)
    for region in regions:
        for _, baseline in region:
            baseline[:, 1] += sag(baseline[:, 0])
    _save_alto(path, size, regions)


def _write(
    ink: Image.Image, font: ImageFont.FreeTypeFont, block: Block, row: int, text: str
) -> tuple[str, np.ndarray]:
    length = round(font.getlength(text))
    line = Image.new("L", (length + 40, 100))
    ImageDraw.Draw(line).text((20, 60), text, 255, font, "ls")
    along = np.linspace(0, length, 8)
    if block.upwards:
        x = block.x + row * PITCH
        ink.paste(255, (x - 60, block.y - length - 20), line.rotate(90, expand=True))
        return text, np.column_stack([np.full(8, x), block.y - along])
    y = block.y + row * PITCH
    ink.paste(255, (block.x - 20, y - 60), line)
    return text, np.column_stack([block.x + along, np.full(8, y)])


def _save_alto(
    image: Path, size: tuple[int, int], regions: list[list[tuple[str, np.ndarray]]]
) -> None:
    def child(parent: etree._Element, tag: str, **attributes: object) -> etree._Element:
        return etree.SubElement(
            parent, f"{{{ALTO}}}{tag}", {k: str(v) for k, v in attributes.items()}
        )

    root = etree.Element(f"{{{ALTO}}}alto", nsmap={None: ALTO})
    root.append(etree.Comment(" Synthetic: drawn by examples/draw_pages.py "))
    child(child(root, "Description"), "MeasurementUnit").text = "pixel"
    page = child(
        child(root, "Layout"), "Page", ID="page", PHYSICAL_IMG_NR=1, WIDTH=size[0], HEIGHT=size[1]
    )
    space = child(page, "PrintSpace")
    for number, region in enumerate(regions):
        block = child(space, "TextBlock", ID=f"block{number}")
        for row, (text, baseline) in enumerate(region):
            points = " ".join(f"{value:.0f}" for value in baseline.ravel())
            child(
                child(block, "TextLine", ID=f"line{number}_{row}", BASELINE=points),
                "String",
                CONTENT=text,
            )
    etree.ElementTree(root).write(
        image.with_suffix(".xml"), encoding="UTF-8", xml_declaration=True, pretty_print=True
    )


def main(fonts: Path) -> None:
    folder = Path(__file__).parent / "pages"
    folder.mkdir(exist_ok=True)
    script = ImageFont.truetype(next(fonts.rglob("DancingScript-Regular.otf")), 42)
    quick = ImageFont.truetype(next(fonts.rglob("Kristi.ttf")), 50)
    draw(folder / "synthetic-letter.jpg", script, (900, 820), [Block(80, 130, LETTER)])
    note = Block(85, 560, "Déposé chez le notaire", upwards=True)
    pages = [Block(190, 170, WILL), Block(860, 190, CODICIL), note]
    draw(folder / "synthetic-double-page.jpg", quick, (1450, 720), pages, rules=(725,))
    columns = [
        Block(x, 200 + 3 * PITCH * row, deed[column])
        for column, x in enumerate((50, 165, 400))
        for row, deed in enumerate(DEEDS)
    ]
    draw(
        folder / "synthetic-register.jpg",
        script,
        (1180, 1070),
        [Block(480, 100, "An 1905, mois de Janvier"), *columns],
        rules=(30, 140, 378, 1150),
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
