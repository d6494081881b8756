"""Observers for discrete periodic plants, from X_(k+1) A_k - F_k X_k = G_k C_k and L_k = X_(k+1)^-1 G_k."""
