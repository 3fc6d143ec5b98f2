"""One sub-package per problem."""
