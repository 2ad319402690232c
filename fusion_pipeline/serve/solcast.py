"""Answers the calls of Solcast's rooftop API from the published files."""

from starlette.routing import Route

from fusion_pipeline.serve.published import Published

# On the paths that begin so, the token may come as `?api_key=`.
PREFIXES = ("/rooftop_sites",)


def routes(published: Published) -> list[Route]:
    return []
