"""The HTML templates beside this file. They escape every value, unless it is marked as safe."""

from functools import cache

import jinja2

from fusion_pipeline.publish import plot, wording


def template(name: str) -> jinja2.Template:
    """The template in the file of that name."""
    return _environment().get_template(name)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": wording.number,
        "in_words": wording.in_words,
        "sentence": wording.sentence,
        "range_in_words": wording.range_in_words,
        "parts_of_today": wording.parts_of_today,
    }
    environment.globals["chart_size"] = plot.SIZE
    return environment
