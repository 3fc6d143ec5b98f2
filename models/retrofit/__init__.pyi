from .problem import Retrofit as Retrofit
