"""Users' own plans: reading one, running it as a study, its report and its artifact."""
