from .criteria import CVaR as CVaR
from .evaluation import evaluate as evaluate
from .evaluation import solve_scenario as solve_scenario
from .extensive import solve_extensive as solve_extensive
from .extensive_model import extensive_form as extensive_form
from .failures import SubproblemError as SubproblemError
from .program import StochasticProgram as StochasticProgram
from .result import StochasticResult as StochasticResult
