"""Notes with what a recipe tags, so that a page that is corrected later is tagged alike.

_recipes/HALF.json   where the model and the authority lists lay, by the recipe's second half
_recipes/HALF.toml   the form, whole
"""

import re

from inkbeam.formats.forms import read_form
from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.schemas.settings import Settings
from inkbeam.storage import files

_USUAL = Settings()


def note_tagging(output: Output, recipe: str, settings: Settings) -> None:
    """Note the model, lists and form of `settings`, unless they are the usual ones."""
    path = _path(output, recipe)
    if (settings.model, settings.authorities, settings.form) == (_USUAL.model, (), None):
        return
    noted = {
        "model": settings.model
        if settings.model == _USUAL.model
        else files.canonical(settings.model),
        "authorities": {
            kind: files.canonical(own) for kind, own in dict(settings.authorities).items()
        },
        "has_form": bool(settings.form),
    }
    if settings.form:
        files.write(f"{path}.toml", read_form(settings.form).to_toml().encode())
    write_json(f"{path}.json", noted)


def noted_tagging(output: Output, recipe: str) -> Settings:
    """Read what was noted. The model and the lists may have gone since."""
    path = _path(output, recipe)
    if not files.exists(f"{path}.json"):
        return _USUAL
    noted = read_json(f"{path}.json")
    form = f"{path}.toml" if noted["has_form"] else None
    return Settings(model=noted["model"], authorities=noted["authorities"], form=form)


def _path(output: Output, recipe: str) -> str:
    # A pipeline of one's own may give any text as its recipe.
    return output.path("_recipes", re.sub(r"\W", "_", recipe.partition("-")[2])[:64] or "_")
