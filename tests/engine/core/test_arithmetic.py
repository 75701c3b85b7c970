from hypothesis import example, given
from hypothesis import strategies as st

from engine.core.accounts import Instrument, Position
from engine.core.arithmetic import times

near_a_power = st.builds(
    lambda sign, bits, off: sign * (2**bits + off),
    st.sampled_from([-1, 1]),
    st.integers(0, 70),
    st.integers(-2, 2),
)
sizes = near_a_power | st.integers(-(2**70), 2**70)


@given(sizes, sizes)
@example(2 * 10**9, 2 * 10**9 - 1)
@example(2**32, -(2**31))
@example(10**400, 0)
def test_a_product_is_exact_at_any_size(one, other):
    assert times(one, other) == one * other


@given(st.integers(1, 10**9), st.integers(1, 10**27), st.sampled_from([-1, 1]), st.data())
def test_closing_takes_its_share_of_the_cost_rounded_down(qty, cost, sign, data):
    closed, position = sign * data.draw(st.integers(1, qty)), Position("X", Instrument("ACME"))
    position.qty, position.cost = sign * qty, sign * cost
    position.trade(-closed, 7)
    assert position.realised == 7 * closed - cost * closed // qty
