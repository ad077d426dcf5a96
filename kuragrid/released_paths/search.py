"""Moved modules of the search, and the modules that hold their names now."""

MOVED = {
    "constraints": ["search.constraints"],
    "search.alignment": ["search.question.alignment"],
    "search.anneal": ["search.rewiring.anneal"],
    "search.anneal_kernel": ["search.rewiring.anneal_kernel"],
    "search.budget": ["search.tuning.budget"],
    "search.conflicts": ["search.question.conflicts"],
    "search.coupling": ["search.question.coupling"],
    "search.guide": ["search.rewiring.guide"],
    "search.hill_climb": ["search.rewiring.hill_climb"],
    "search.history": ["search.outcome.history", "search.outcome.changes"],
    "search.local_search": ["search.rewiring.local_search", "search.rewiring.repair"],
    "search.objective": ["search.question.objective"],
    "search.posing": ["search.rewiring.posing"],
    "search.problem": ["search.rewiring.problem"],
    "search.proposals": ["search.rewiring.proposals"],
    "search.result": ["search.outcome.optimization"],
    "search.rules": ["search.question.rules"],
    "search.stages": ["search.rewiring.stages"],
}
