from lfi_models.suite.held_out import *  # noqa: F403
