"""The built image, as a container and as an add-on. docs/guides/container.md says how to run it."""
