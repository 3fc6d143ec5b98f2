from .problem import ReliefNetwork as ReliefNetwork
