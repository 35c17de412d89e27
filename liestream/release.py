"""The number of this release, which the package's metadata and every recording take from here."""

RELEASE = "0.2.0"
