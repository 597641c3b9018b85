"""The YAML files that users write, and safe writing of every output."""
