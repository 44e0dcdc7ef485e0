"""Names the models behind a recipe: where each lay, and a short fingerprint of what it held."""

import inkbeam
from inkbeam.decoding.resources import Resources
from inkbeam.models.folder import BUNDLED, ModelFolder
from inkbeam.schemas.settings import Settings
from inkbeam.storage import files

_DIGITS = 8


def reading_names(settings: Settings) -> dict[str, str]:
    names = {part: _network(settings, part) for part in ("recognizer", "segmenter")}
    lines = {"lines": "from XML"} if settings.lines_from_xml else {}
    return {**names, **lines, "inkbeam": inkbeam.__version__}


def decoding_names(resources: Resources) -> dict[str, str]:
    settings = resources.settings
    beam = f", beam {settings.beam_width}, margin {settings.beam_margin:g}"
    names = {"decoder": settings.decoder + ("" if settings.decoder == "greedy" else beam)}
    if resources.languages:
        each = (f"{m.language or 'any'} {m.fingerprint()[:_DIGITS]}" for m in resources.languages)
        home = files.canonical(settings.lm) if settings.lm else _folder(settings)
        names["language_models"] = f"{home} ({', '.join(each)})"
    if settings.lexicon and resources.lexicon:
        names["lexicon"] = _named(files.canonical(settings.lexicon), resources.lexicon.fingerprint)
    if resources.names:
        names["gathered_names"] = _named(_folder(settings), resources.names.fingerprint)
    names["tagger"] = _network(settings, "tagger")
    paths = {f"authority_{kind}": path for kind, path in dict(settings.authorities).items()}
    given = {**paths, "tuning": settings.tuning, "form": settings.form}
    names |= {part: files.canonical(path) for part, path in given.items() if path}
    return {**names, "inkbeam": inkbeam.__version__}


def _network(settings: Settings, part: str) -> str:
    return _named(_folder(settings), ModelFolder.named(settings.model).fingerprint(part))


def _folder(settings: Settings) -> str:
    return BUNDLED if settings.model == BUNDLED else files.canonical(settings.model)


def _named(place: str, fingerprint: str) -> str:
    return f"{place} ({fingerprint[:_DIGITS]})"
