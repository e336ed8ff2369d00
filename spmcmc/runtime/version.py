"""The release, which saved fits record."""

VERSION = "0.1.0"
