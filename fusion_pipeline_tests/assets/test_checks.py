from markdown_it import MarkdownIt

from fusion_pipeline.assets.checks import as_markdown, as_plain_text, check_result
from fusion_pipeline.util.problems import Problem, note

MESSAGES = [
    "Name it in `[[sites.<name>.files]]`",
    "__init__ *a* | b &amp; c\\_d.csv",
    "`` ![x](http://127.0.0.1/x.png) www.example.org <b>",
    "one\n\n# two\r- three",
]
PROBLEMS = [Problem("file_unreadable", message, "_my_roof_") for message in MESSAGES]


def test_each_problem_is_a_list_item_that_shows_its_text_as_it_is():
    tokens = MarkdownIt().parse(check_result("files_readable", PROBLEMS).description)
    assert [token.type for token in tokens].count("list_item_open") == len(PROBLEMS)
    shown = [(part.type, part.content) for token in tokens for part in token.children or []]
    assert shown == [("code_inline", str(problem)) for problem in PROBLEMS]


def test_the_terminal_gets_the_problems_without_markdown():
    assert as_plain_text(as_markdown(PROBLEMS)).splitlines() == list(map(str, PROBLEMS))


def test_a_long_list_says_how_many_it_leaves_out():
    items = as_markdown([note("odd")] * 103).splitlines()
    assert (len(items), items[-1]) == (101, "- and 3 more")
