"""A realistic pion-nucleon model: nucleon, Δ, Roper, ρ and σ in the Salpeter equation."""
