"""Prepares the recogniser's lines once, and finds them again when a training resumes."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from inkbeam.models.folder import BUNDLED, ModelFolder
from inkbeam.schemas.errors import UsageError
from inkbeam.serving.networks import Networks
from inkbeam.training.line_packs import packs_in, read_packs, write_packs
from inkbeam.training.line_sets import LineSets, read_line_sets
from inkbeam.training.loop import fingerprint_of
from inkbeam.training.pages import split_files
from inkbeam.training.recipes import RecognizerRecipe
from inkbeam.training.synthetic_lines import synthetic_lines
from inkbeam.training.targets import WEST_EUROPEAN, choose_alphabet

log = logging.getLogger(__name__)


def prepare_lines(
    data: Sequence[Path], dev: Sequence[Path], segmenting: ModelFolder, recipe: RecognizerRecipe
) -> LineSets:
    """Cut the real lines, and draw the synthetic ones."""
    segmenter = Networks(segmenting).heat_maps
    sets = read_line_sets(*split_files(data, dev), segmenter, recipe.own_strips)
    texts = (line.text for lines in sets.train.values() for line in lines)
    alphabet = choose_alphabet(texts, WEST_EUROPEAN)
    drawn = synthetic_lines(recipe.synthesis, alphabet, recipe.synthetic_count)
    return replace(sets, synthetic=list(drawn))


def line_sets_for(
    data: Sequence[Path],
    dev: Sequence[Path],
    output: ModelFolder,
    start: ModelFolder | None,
    recipe: RecognizerRecipe,
) -> LineSets:
    """Read the packs that `data` names, or else those kept beside the checkpoint.

    Lines are cut by the segmenter that the output folder will have.
    """
    if packs := packs_in(data):
        if dev or recipe.synthesis.fonts or not all(packs_in([root]) for root in data):
            raise UsageError(
                f"{packs[0]}: packs cannot be mixed with pages, --dev or --fonts;"
                " pack those too, with `inkbeam train lines`"
            )
        return read_packs(packs)
    has_own = output.file("segmenter", ".json").exists()
    segmenting = output if has_own else start or ModelFolder.named(BUNDLED)
    kept = output.path / "checkpoints" / "lines"
    folder = kept / _fingerprint(data, dev, segmenting, recipe)
    if folder.exists():
        log.info("reading the lines that were prepared in %s", folder)
    else:
        sets = prepare_lines(data, dev, segmenting, recipe)
        shutil.rmtree(kept, ignore_errors=True)
        write_packs(sets, folder)
    return read_packs(packs_in([folder]))


def _fingerprint(
    data: Sequence[Path], dev: Sequence[Path], segmenting: ModelFolder, recipe: RecognizerRecipe
) -> str:
    """Hash all that the lines are made from."""
    splits = [[(file.xml, file.image) for file in own] for own in split_files(data, dev)]
    synthesis = recipe.synthesis
    paths = [path for own in splits for pair in own for path in pair]
    paths += [*synthesis.fonts, *synthesis.texts, *synthesis.names]
    stats = [path.stat() for path in paths if path and path.exists()]
    versions = [(stat.st_size, stat.st_mtime_ns) for stat in stats]
    how = segmenting.fingerprint("segmenter"), recipe.own_strips, recipe.synthetic_count
    return fingerprint_of((splits, synthesis, versions, how))[:16]
