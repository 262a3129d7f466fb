"""How chains move: the proposals, the guide that shapes them, and the step. A poor guide costs only time."""
