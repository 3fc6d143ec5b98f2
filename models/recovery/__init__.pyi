from .problem import Recovery as Recovery
