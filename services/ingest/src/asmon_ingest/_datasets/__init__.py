"""What a submission is made of: each dataset's columns, its limits, its parts and its problems."""
