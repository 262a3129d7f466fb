"""halocal as a part of other codes. Each module needs its own library, which the extra of the same name installs."""
