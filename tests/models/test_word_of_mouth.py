import pytest

import lfi
from experiments.word_of_mouth_mesa import WordOfMouth
from lfi_models import word_of_mouth


@pytest.mark.slow
def test_the_mesa_version_docks_with_the_compiled_one_and_a_changed_one_does_not():
    """Over five busy weeks, within 15%; experiments.throughput does the year within 5%."""
    parameters = lfi.example("word_of_mouth").parameters
    by_agent = lfi.Problem(lfi.mesa_simulator(WordOfMouth), parameters, {"sales": [1] * 5})
    busy = word_of_mouth.TRUTH | {"criterion": 50, "exposure": 0.5}
    variants = {
        "same": word_of_mouth.simulate,
        "changed": lambda params, seed, steps: word_of_mouth.simulate(
            params | {"talk": 0.2}, seed, steps
        ),
    }
    found = lfi.validation.artefacts(by_agent, variants, busy, margin=0.15, runs=40)
    assert found["verdict"].tolist() == ["equivalent", "different"]
