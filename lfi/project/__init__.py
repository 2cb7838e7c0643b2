"""The TOML project file that the command line reads."""

from .build import Project, read_project

__all__ = ["Project", "read_project"]
