"""What `email`, `notify` and `webhook` share: who is told what and when, and in which words."""
