"""Hypothesis strategies for unusual text, damaged files and JSON."""

from hypothesis import strategies as st

ODD = [
    "", " ", "0", "1", "-1", "1e999", "1e-999", "nan", "inf", "9" * 400, "0x", "0xFFFFFFFFF", "²",
    "٣", ".", ",", "-", ":", "/", '"', "'", "\\", "\n", "\0", "\u00a0", "\ufeff", "%", "#", "[",
]  # fmt: skip


def mixed(*words):
    """Generate text from `words` and odd pieces. It gets further into a parser than noise does."""
    pieces = st.sampled_from(words) | st.sampled_from(ODD) | st.text(max_size=2)
    return st.lists(pieces, max_size=5).map("".join)


@st.composite
def damaged(draw, text):
    """Generate the bytes of a valid file with a few parts replaced."""
    data = text.encode()
    for _ in range(draw(st.integers(1, 3))):
        at, cut = draw(st.integers(0, len(data))), draw(st.integers(0, 8))
        insert = draw(st.sampled_from(ODD).map(str.encode) | st.binary(max_size=4))
        data = data[:at] + insert + data[at + cut :]
    return data


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | mixed("tank", "level"),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["message", "error", "orgs", "id"]), inner, max_size=2)
    ),
    max_leaves=4,
)
