"""The type checker names the distributions' parameters itself, as it runs before the families are loaded."""

import pytest

from hybitc.families.catalogue import FAMILIES
from hybitc.frontend.typecheck.signatures import SIGNATURES


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_and_its_signature_agree(name):
    assert SIGNATURES[name].required == FAMILIES[name].parameters
