"""How each problem's result is told: one module per problem, each with a VIEW."""
