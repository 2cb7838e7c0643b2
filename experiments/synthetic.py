from lfi_models.suite.synthetic import *  # noqa: F403
