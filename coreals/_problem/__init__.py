"""What is to be solved: the options, the methods, the losses and the prior."""
