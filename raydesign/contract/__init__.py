"""The contract test that users run on their own plug-ins."""
