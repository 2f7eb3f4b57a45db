import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mitoc.runtime.shell import command_line


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        ("demo/scene", "demo/scene"),
        (r"C:\My Flights\scene", r'"C:\My Flights\scene"'),
        ("Bob's & co", '"Bob\'s & co"'),
        ("\\\\server\\share\\", '"\\\\server\\share\\\\"'),
        ("a%PATH%", '"a"^%"PATH"^%'),
        ('say "hi"', '"say ""hi"""'),
    ],
)
def test_words_for_cmd(word, quoted):
    assert command_line([word], windows=True) == quoted


@given(st.lists(st.text("ab \\\"'$`!%*;-", max_size=6), max_size=4))
def test_a_posix_shell_gets_the_words_back(words):
    assert shlex.split(command_line(words, windows=False)) == words
