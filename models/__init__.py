"""Bundled agent-based models. They use only lfi's public interface."""
