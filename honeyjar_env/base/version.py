"""The package's version, where every layer can read it."""

VERSION = "0.7.0"
