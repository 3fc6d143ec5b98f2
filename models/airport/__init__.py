"""Which repair teams and equipment an airport should keep, and what to repair after each event."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
