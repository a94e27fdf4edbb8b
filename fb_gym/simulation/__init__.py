"""The kernel that joins the stages of a slot, the K-user network, and playing a policy."""
