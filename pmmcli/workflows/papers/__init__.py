"""The papers' tables, and their reproduction. Each YAML file here holds the published figures of one paper."""
