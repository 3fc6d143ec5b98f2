from .problem import AllPairsMaxFlow as AllPairsMaxFlow
