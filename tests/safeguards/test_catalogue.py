import pytest

from tests.safeguards.catalogue import ROOT, SAFEGUARDS


@pytest.mark.parametrize("safeguard", SAFEGUARDS, ids=lambda each: each.name)
def test_the_catalogue_keeps_up_with_the_code_and_the_tests(safeguard):
    for path, text in safeguard.switched_off().items():
        compile(text, path, "exec")
    file, _, name = safeguard.test.partition("::")
    assert name in (ROOT / f"tests/{file}.py").read_text()
