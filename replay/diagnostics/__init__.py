"""What is learned about the log itself, whatever the policies.

The engine feeds each batch to `Profile.add`, for the log's own figures, and to `Checks.add`, which
keeps a sample to test the log's assumptions on.
"""
