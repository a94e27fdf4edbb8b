"""The figures and claims of Huang, Lau and Kim, measured: K = 3 users, L = 4 antennas."""
