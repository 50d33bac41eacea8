"""Study files, and the studies that ship with the package."""
