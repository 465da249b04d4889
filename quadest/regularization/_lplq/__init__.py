"""ℓp–ℓq regularization: the objective, its descent, its duality gap and the choice of mu."""

__all__: list[str] = []
