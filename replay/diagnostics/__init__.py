"""What is learned about the log itself, whatever the policies.

The engine feeds each batch to `Profile.add`, and `check_log` judges the profile at the end.
"""
