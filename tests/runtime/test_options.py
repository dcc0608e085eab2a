"""An option that the chosen method does not read gets a warning."""

import pytest

import tfm_sppy
from tests.small_instances import random_instance
from tfm_sppy import Options
from tfm_sppy.runtime.options import unread_options

STEPS = {"rho": 0.1, "alpha": 1, "kappa": 2, "beta": 1, "nu": 2, "step_rule": "auto", "tie": "mean"}
OWN = STEPS | {"spokes": ["rolling"], "bundles": 2, "pd": 11, "fupd": 2}
READ = {
    "wheel": {"spokes", "bundles", "pd", "fupd"},
    "rolling": {"pd", "fupd"},
    "subgradient": {*STEPS, "pd", "fupd"},
    "lshaped": set(),
    "ef": set(),
    "another package's": set(OWN),
}


@pytest.mark.parametrize("method", READ)
def test_each_unread_option_is_named_with_a_method_that_reads_it(method):
    for name, value in OWN.items():
        warnings = list(unread_options(method, Options(gap=0.1, **{name: value}), False))
        assert len(warnings) == (name not in READ[method])
        for warning in warnings:
            assert f"ignores --{name.replace('_', '-')};" in warning
            assert name in READ[warning.split()[-1]]


def test_the_wheel_reads_the_window_s_options_only_where_it_rolls_windows():
    (on_a_network,) = unread_options("wheel", Options(pd=3, fupd=1), True)
    assert "ignores --fupd on a network; it is read by --method rolling" in on_a_network
    (unrolled,) = unread_options("wheel", Options(pd=3, spokes=["lagrangian"]), False)
    assert "ignores --pd without its rolling spoke" in unrolled


def test_a_program_is_warned_and_still_gets_its_plan():
    with pytest.warns(UserWarning, match="ignores --rho") as caught:
        result = tfm_sppy.solve(random_instance(0), "lshaped", rho=0.1, bundles=None)
    assert (len(caught), caught[0].filename, result.gap <= 0.001) == (1, __file__, True)
