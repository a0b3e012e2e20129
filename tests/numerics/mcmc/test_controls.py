import pytest

import icenpy as ic
from icenpy.numerics.mcmc.controls import resolve_controls

DEFAULTS = ic.bayesControls(samples=4000, chains=4, burnIn=100)


def test_the_fields_are_in_icenregs_order():
    assert repr(ic.bayesControls(1e3, 2, False, 0, 5, 0.5, True, 0.3, 7)) == (
        "bayesControls(samples=1000, chains=2, useMLE_start=False, burnIn=0, samplesPerUpdate=5, "
        "initSD=0.5, updateChol=True, acceptRate=0.3, thin=7)"
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("samples", 10.5),
        ("chains", 0),
        ("useMLE_start", "FALSE"),
        ("burnIn", -1),
        ("samplesPerUpdate", 0),
        ("initSD", 0),
        ("updateChol", 1),
        ("acceptRate", 25),
        ("thin", True),
    ],
)
def test_a_bad_field_is_named(name, value):
    with pytest.raises(ic.IcenpyError, match=f"{name} must be"):
        ic.bayesControls(**{name: value})


def test_unset_fields_take_the_models_defaults_and_samples_are_shared_among_chains():
    controls = resolve_controls(ic.bayesControls(samples=100, chains=3), DEFAULTS, "model")
    assert (controls.per_chain, controls.burnIn, controls.thin) == (34, 100, None)


@pytest.mark.parametrize(
    ("controls", "phrase"),
    [
        (ic.bayesControls(initSD=1), "sampler of model has no use for initSD"),
        (ic.bayesControls(samples=20), "shared among 4 chains"),
        ({"samples": 100}, "must be made by bayesControls"),
    ],
)
def test_controls_that_cannot_be_honoured_are_refused(controls, phrase):
    with pytest.raises(ic.IcenpyError, match=phrase):
        resolve_controls(controls, DEFAULTS, "model")
