"""A packed history behaves as a list does."""

from bisect import bisect_left, bisect_right

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.packed import Packed

POSITIONS = st.integers(-400, 400)


def packed_of(items):
    packed = Packed(float)
    packed.replace_from(0, items)
    return packed


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 200), st.floats(0, 1), POSITIONS, POSITIONS), min_size=1, max_size=4))
def test_it_answers_as_a_list_does_after_any_appends_cuts_and_changes(steps):
    packed, plain = Packed(float), []
    for count, share_kept, first, second in steps:
        kept = round(share_kept * len(plain))
        plain[kept:] = [float(position // 3) for position in range(kept, kept + count)]
        packed.replace_from(kept, plain[kept:])
        if -len(plain) <= first < len(plain):
            assert packed[first] == plain[first]
            packed[first] = -1.0
            assert (packed[0], packed[first]) == (plain[0] if first % len(plain) else -1, -1)
            assert list(packed).index(-1) == first % len(plain)
            packed[first] = plain[first]
        else:
            with pytest.raises(IndexError):
                packed[first]
        assert (len(packed), list(packed), packed[first:second]) == (len(plain), plain, plain[first:second])
        for value in range(-1, len(plain) // 3 + 2):
            assert packed.count_below(value, float) == bisect_left(plain, value)
            assert packed.count_below(value, float, inclusive=True) == bisect_right(plain, value)


def test_the_bytes_of_the_first_items_do_not_depend_on_what_follows():
    items = [position / 7 for position in range(300)]
    whole = packed_of(items)
    for count in (0, 1, 64, 70, 128, 130):
        assert list(whole.encoded(count)) == list(packed_of(items[:count]).encoded(count))
    assert list(whole.encoded(130)) != list(packed_of([1.0, *items[1:]]).encoded(130))
