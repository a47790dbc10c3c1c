from sepy.teaching.ch06.widgets import explore_bad_end, explore_tie_error


def test_the_widget_at_its_ends():
    widget = explore_tie_error()
    low, high = (widget.update(**ends)[1] for ends in widget.extremes())
    assert low != high


def test_the_end_is_in_doubt_on_the_shortest_line():
    widget = explore_bad_end()
    low, high = (widget.update(**ends)[1] for ends in widget.extremes())
    assert low != high
    assert " 0% " in widget.update(line="53-91", error=10)[1]
    assert " 0% " not in widget.update(line="24-29", error=10)[1]
