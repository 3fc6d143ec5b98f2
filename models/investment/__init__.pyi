from .problem import Investment as Investment
