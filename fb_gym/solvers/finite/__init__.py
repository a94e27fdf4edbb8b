"""The paper's controller: policy iteration on a finite MDP."""
