"""Pages that open offline. They share one style, and users' text on them is always escaped."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


def render_page(package: str, template: str, **values: object) -> str:
    loader = ChoiceLoader([PackageLoader(package, "."), PackageLoader("missions.files", ".")])
    pages = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return pages.get_template(template).render(**values)
