from markdown_it import MarkdownIt

from custom_components.fusion import async_remove_entry
from custom_components.fusion.issues import TITLED_CODES
from fusion_pipeline.util.problems import KINDS
from fusion_pipeline_tests.custom_components.conftest import TEXTS
from fusion_pipeline_tests.custom_components.made_up import export, problem

NOT_PRODUCING = ("fusion", "Fusion_not_producing")


def export_with(*problems):
    return export() | {"problems": list(problems)}


def test_a_repair_lasts_as_long_as_its_problem_and_stays_ignored(hass, site):
    site.set_up(export_with(problem("not_producing", lost_kwh=20), problem("new", "?", "error")))
    shown = [(issue["translation_key"], issue["severity"]) for issue in hass.issues.values()]
    assert shown == [("not_producing", "warning"), ("other", "error")]
    assert hass.states["problems"] == 2

    hass.issues[NOT_PRODUCING]["ignored"] = True
    site.poll(export_with(problem("not_producing", "look again", lost_kwh=31.5)))
    site.reload()
    assert list(hass.issues) == [NOT_PRODUCING]
    assert hass.issues[NOT_PRODUCING]["ignored"]

    site.poll(export())
    assert not hass.issues


def test_only_its_own_repairs_go_with_an_entry_that_is_disabled_or_removed(hass, site):
    others = {("fusion", "Other_not_producing"): {}, ("sun", "Fusion_not_producing"): {}}
    hass.issues |= others
    site.set_up(export_with(problem("not_producing")))
    site.entry.disabled_by = "user"
    site.unload()
    assert hass.issues == others

    site.entry.disabled_by = None
    site.reload()
    assert NOT_PRODUCING in hass.issues
    hass.run(async_remove_entry(hass, site.entry))
    assert hass.issues == others


def test_messages_stay_text_in_markdown(hass, site):
    name = r"*a*_b_ ![c](d) <b>e</b> `f` \&amp;"
    site.set_up(
        export_with(
            problem("not_producing", f"# {name}", lost_kwh=31.5),
            problem("not_producing", "\n\n    indented"),
        )
    )
    markdown = hass.issues[NOT_PRODUCING]["translation_placeholders"]["messages"]
    parts = [part for block in MarkdownIt().parse(markdown) for part in block.children or []]
    assert [(part.type, part.content) for part in parts] == [
        ("text", f"# {name} (since 2026-05-30, about 31.5 kWh lost)"),
        ("text", "indented (since 2026-05-30)"),
    ]


def test_each_of_fusions_problems_has_its_title():
    titles = {code: kind.title for code, kind in KINDS.items() if kind.severity != "note"}
    assert set(titles) == TITLED_CODES == set(TEXTS["issues"]) - {"other"}
    for code, title in titles.items():
        assert TEXTS["issues"][code]["title"] == f"{{name}}: {title}"
