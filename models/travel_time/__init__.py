"""Travel-time resilience: one budget for expansion, retrofit, preparation and repair, when drivers choose routes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
