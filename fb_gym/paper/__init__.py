"""The figures and claims of Huang, Lau and Kim, measured: K = 3 users, L = 4 antennas.

Each part of the paper has a function, named from ``fb_gym``, and a test. ``pytest -k NAME`` runs
that test.

- Zero-forcing beams: ``simulation.beams.zero_forcing``,
  ``test_beams_null_directions_however_nearly_parallel``.
- Interference power, and its mean: ``simulation.network.Network.reception``,
  ``test_mean_interference_is_the_leakage_over_l_minus_1``.
- The transmitter's CSI after a decision: ``simulation.slot.stages``,
  ``test_coarse_feedback_overwrites_better_csi``.
- Assumption 1: ``feedback.quantizers.isotropic.SphereCap``,
  ``test_assumption_1_the_mean_error_is_decreasing_and_convex``.
- Example 1, the sphere cap: ``feedback.quantizers.isotropic.SphereCap``,
  ``test_sphere_cap_errors_follow_their_law``.
- Example 2, RVQ: ``feedback.quantizers.isotropic.RVQ``,
  ``test_rvq_matches_an_explicit_random_codebook``.
- Clarke's autocorrelation: ``channel.clarke.Clarke``,
  ``test_autocorrelation_holds_well_past_the_first_zero``.
- Assumptions 2 and 3: ``solvers.finite.estimation.estimate_mdp``,
  ``test_assumptions_2_and_3_order_the_error_laws``.
- Example 3, the bound on throughput loss: ``evaluate_throughput``,
  ``test_the_throughput_loss_is_within_the_papers_bound``.
- The rate constraint and its Lagrangian: ``solvers.budgets.meet_budget``,
  ``test_a_budget_is_met_within_one_percent_in_simulation``.
- The grid and the transition kernel: ``solvers.finite.estimation.estimate_mdp``,
  ``test_the_default_grid_is_the_papers``.
- The cost per stage: ``simulation.slot.stages``, ``test_the_reward_is_minus_the_slots_cost``.
- The discounted cost and its limit: ``solvers.policy_iteration``,
  ``test_the_discounted_problem_tends_to_the_average_one``.
- Bellman's equation: ``solvers.finite.mdp.FiniteMDP.solve``,
  ``test_the_values_solve_bellmans_equation_in_the_exported_mdp``.
- Lemma 1: ``solvers.policy_iteration``,
  ``test_lemma_1_fails_where_the_threshold_falls_with_the_gain``.
- Lemma 2: ``solvers.finite.mdp.FiniteMDP.export``,
  ``test_lemma_2_holds_but_for_the_price_of_bits``.
- Theorem 1, part 1: ``solvers.policy_iteration``, ``test_theorem_1_smaller_errors_wait_too``.
- Theorem 1, part 2: ``solvers.policy_iteration``,
  ``test_theorem_1_the_size_does_not_depend_on_the_error``.
- Theorem 1, part 3: ``solvers.policy_iteration``, ``test_theorem_1_the_size_grows_with_the_gain``.
- Policy evaluation and improvement: ``solvers.finite.mdp.FiniteMDP.solve``,
  ``test_the_average_cost_is_that_of_an_independent_linear_program``.
- Proposition 1, the bits: ``solvers.water_filling``,
  ``test_proposition_1_bits_grow_with_the_log_of_the_gain``.
- Proposition 1, the threshold: ``solvers.water_filling``,
  ``test_proposition_1_the_threshold_falls_with_the_gain``.
- Interference at large budgets: ``solvers.large_budget_leakage``,
  ``test_leakage_decays_exponentially_at_large_budgets``.
- Rounding down: ``solvers.rounded_water_filling``,
  ``test_rounding_down_costs_at_most_one_bit_of_leakage``.
- Quantized direct-link feedback: ``evaluate_throughput``,
  ``test_the_loss_from_quantizing_the_direct_link_vanishes_with_its_bits``.
- Lemma 3: ``solvers.frontier``, ``test_lemma_3_the_frontier_is_convex_and_decreasing``.
- The master problem, Proposition 2: ``solvers.water_filling``,
  ``test_proposition_2_no_other_split_of_the_budget_leaks_less``.
- The two-tier split: ``solvers.two_tier_split``,
  ``test_the_two_tier_split_is_exact_at_large_budgets_and_clipped_at_small_ones``.
- Differential feedback: ``rivals.DifferentialFeedback``,
  ``test_differential_feedback_is_as_strong_as_an_independent_check_found``.
"""
