"""The questions: control under chance, mean-field agreement, extinction, fits and scans."""

import lazy_loader

# The exports are listed in __init__.pyi and imported on first use, so that start-up stays quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
