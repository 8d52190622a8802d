"""The System Operator's log: what each row of a Dispatch Instruction Report means, and which order is in force."""
